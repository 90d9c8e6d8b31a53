import subprocess
import sys

from runtime.warmup import warm_up
from tests.conftest import ROOT

PROGRAM = r"""
import pathlib, re, numba
from services.robot.memory import load_kernels
load_kernels()
sizes = re.findall(r"libllvmlite.*\n(?:[A-Z].*\n)*?Rss: +(\d+)", pathlib.Path("/proc/self/smaps").read_text())
print(sum(map(int, sizes)), numba.njit(lambda x: 2 * x)(21))
"""


def test_the_compiler_leaves_the_memory_and_still_works_afterwards():
    warm_up()
    done = subprocess.run([sys.executable, "-c", PROGRAM], cwd=ROOT, capture_output=True, text=True, check=True)
    kilobytes, answer = map(int, done.stdout.split())
    assert 0 < kilobytes < 20_000  # of 70,000
    assert answer == 42
