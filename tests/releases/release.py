"""A past release: what it left in its folder here, and its code, taken from git."""

import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

HERE = Path(__file__).parent
ROOT = HERE.parent.parent
# Without numba, which is optional there and would compile for longer than the tests run.
_LAUNCHER = """
import runpy, sys
code, module = sys.argv.pop(1), sys.argv.pop(1)
sys.path[:0] = [code + "/sketch", code + "/consumer"]
sys.modules["numba"] = None
import sketchfit
assert sketchfit.__file__.startswith(code), "this is not the release"
runpy.run_module(module, run_name="__main__")
"""


class Release(NamedTuple):
    commit: str

    def __str__(self) -> str:
        return self.commit

    @property
    def samples(self) -> Path:
        return HERE / self.commit

    def unpack(self, folder: Path) -> list[str]:
        """Return a command that acts as `python -m` with this release installed."""
        command = ["git", "archive", self.commit, "sketch", "consumer", "schemas", "pyproject.toml"]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True)
        if archive.returncode:
            pytest.fail(
                f"these tests run the release at {self.commit}, which needs a clone with its "
                f"history; run `git fetch --unshallow` (git said: {archive.stderr.decode()})",
                pytrace=False,
            )
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        return [sys.executable, "-c", _LAUNCHER, str(folder)]


RELEASES = [Release(each.parent.name) for each in sorted(HERE.glob("*/surface.txt"))]
assert RELEASES, "the releases' folders are missing"
FIRST = Release("09683d4")  # the only one without format 2: upserts, curves and crosses
FORMAT_2_RELEASES = [each for each in RELEASES if each != FIRST]
every_release = pytest.mark.parametrize("release", RELEASES, ids=str)
every_format_2_release = pytest.mark.parametrize("release", FORMAT_2_RELEASES, ids=str)
