"""The memory that a job may use."""

import os
import subprocess
import sys

import pytest

from cre_bayes.data import limits

POSIX = pytest.mark.skipif(os.name == "nt", reason="needs POSIX limits and homes")


def run(code, **environment):
    own = {k: v for k, v in os.environ.items() if "CACHE" not in k} | environment
    done = subprocess.run([sys.executable, "-c", code], env=own, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/job/step", "job/memory.max"), ("4:memory:/job", "memory/memory.limit_in_bytes")],
)
def test_the_limit_of_a_group_above_this_one_counts(tmp_path, line, file):
    for name, text in {"proc/self/cgroup": line, f"sys/fs/cgroup/{file}": "123456\n"}.items():
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
    assert list(limits._cgroup_limits(tmp_path)) == [123_456]


@POSIX
def test_ulimit_counts():
    code = """
import resource
from cre_bayes.data.limits import installed_memory
resource.setrlimit(resource.RLIMIT_DATA, (2 * 10**9, 2 * 10**9))
print(installed_memory())
"""
    assert 0 < int(run(code)) < 2e9
