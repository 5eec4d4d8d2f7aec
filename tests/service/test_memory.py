"""Freed memory goes back to the system."""

import platform
import subprocess
import sys

import pytest

# Every hundredth block stays, so that the heap cannot simply shrink.
PROGRAM = """
from pathlib import Path
from sketchfit_kafka.service.memory import release_freed

def show_megabytes():
    print(int(Path("/proc/self/status").read_text().partition("VmRSS:")[2].split()[0]) // 1000)

kept = [b"x" * 50_000 for _ in range(2001)][::100]
show_megabytes()
release_freed()
show_megabytes()
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc is told to")
def test_a_heap_full_of_holes_is_given_back():
    before, after = map(int, subprocess.check_output([sys.executable, "-c", PROGRAM]).split())
    assert before - after > 80
