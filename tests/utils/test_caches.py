"""Where compiled code is kept, and when it is compiled again."""

import os
import shutil
import subprocess
import sys

import numba
import pytest

from cre_bayes._utils import compiling

POSIX = pytest.mark.skipif(os.name == "nt", reason="needs POSIX limits and homes")


def run(code, **environment):
    own = {k: v for k, v in os.environ.items() if "CACHE" not in k} | environment
    done = subprocess.run([sys.executable, "-c", code], env=own, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@POSIX
def test_without_a_home_caches_go_to_a_private_folder(tmp_path):
    (home := tmp_path / "a file").touch()
    code = """
import cre_bayes as cb
cb.CausalRuleEnsemble, cb.Backfit
import numba, pytensor
print(numba.config.CACHE_DIR, pytensor.config.compiledir, sep="\\n")
"""
    folders = run(code, HOME=str(home), TMPDIR=str(tmp_path)).splitlines()
    assert len(folders) == 2 and all(
        each.startswith(str(tmp_path / "cre_bayes-")) for each in folders
    )


def test_a_change_to_a_kernel_that_another_calls_is_compiled_and_announced_once(tmp_path):
    package = tmp_path / "cre_bayes"
    (package / "_utils").mkdir(parents=True)
    (package / "__init__.py").touch()
    shutil.copy(compiling.__file__, package / "_utils")
    header = "from cre_bayes._utils.compiling import compiled\n"
    outer = "from cre_bayes.inner import inner\n@compiled\ndef outer(): return inner()"
    (package / "outer.py").write_text(header + outer)

    def call():
        code = "from cre_bayes.outer import outer; print(outer())"
        command = [sys.executable, "-B", "-c", code]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
        return int(done.stdout), done.stderr.count("This happens once")

    (package / "inner.py").write_text(header + "@compiled\ndef inner(): return 1")
    assert [call(), call()] == [(1, 1), (1, 0)]
    (package / "inner.py").write_text(header + "@compiled\ndef inner(): return 2")
    assert call() == (2, 1)


def test_the_name_of_a_kernels_cache_follows_every_source_that_it_draws_on(tmp_path, monkeypatch):
    """Two versions that share a folder of caches must never load each other's machine code."""
    monkeypatch.setattr(compiling, "PACKAGE", tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def cache_names(kernel, constants, unrelated=""):
        # The import is read but not run, since the module is not really in the package.
        source = f'"""\nfrom cre_bayes.constants import STEP\n"""\ndef kernel(): return {kernel}'
        for name, text in {"kernel": source, "constants": constants, "other": unrelated}.items():
            (tmp_path / f"{name}.py").write_text(text)
        shutil.rmtree(tmp_path / "__pycache__", ignore_errors=True)
        compiling.source_digest.cache_clear()
        names = {"__name__": "__main__"}
        exec(compile(source, tmp_path / "kernel.py", "exec"), names)
        assert compiling.compiled(names["kernel"])() == kernel
        return {each.name for each in tmp_path.glob("__pycache__/*.nb[ic]")}

    first = cache_names(1, "STEP = 1")
    assert len(first) == 2
    assert cache_names(1, "STEP = 1", unrelated="# changed") == first
    assert not cache_names(2, "STEP = 1") & first
    assert not cache_names(1, "STEP = 2") & first
