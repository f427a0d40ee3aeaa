"""Where compiled code is kept, and when it is compiled again."""

import os
import shutil
import subprocess
import sys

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
    package.mkdir()
    (package / "__init__.py").touch()
    shutil.copy(compiling.__file__, package)
    header = "from cre_bayes.compiling import compiled\n"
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
