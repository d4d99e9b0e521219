"""The cache of compiled kernels."""

import subprocess
import sys

CALLER = """
from mrad._base.kernels import kernel
from toy.middle import helper

@kernel
def caller():
    return helper()
"""
HELPER = """
from mrad._base.kernels import kernel

@kernel
def helper():
    return {}
"""
RUN = "from toy.caller import caller; print(caller(), sum(caller.stats.cache_hits.values()))"


def test_a_cached_kernel_is_renewed_when_one_that_it_calls_in_another_file_changes(tmp_path):
    def result_and_hits(value):
        (package / "helper.py").write_text(HELPER.format(value))
        command = [sys.executable, "-B", "-c", RUN]
        return subprocess.check_output(command, cwd=tmp_path, text=True).split()

    (package := tmp_path / "toy").mkdir()
    (package / "caller.py").write_text(CALLER)
    (package / "middle.py").write_text("from toy.helper import helper\n")
    assert [result_and_hits(value) for value in (1, 1, 2)] == [["1", "0"], ["1", "1"], ["2", "0"]]
