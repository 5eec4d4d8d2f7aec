"""Shows that the tests can fail: breaks one safeguard at a time, in a copy of the source.

Usage: python -m tests.service.faults.mutants [NAME...]
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

ROOT = Path(__file__).parents[3]
SERVICE = "consumer/sketchfit_kafka/service"
FROZEN = "test_groups.py::test_a_frozen_copy_is_replaced_then_fenced_and_rejoins"


class Mutant(NamedTuple):
    path: str
    sound: str
    broken: str
    test: str
    symptom: str  # in the failure, so that a test which fails for another reason does not count


MUTANTS = {
    "offset-check": Mutant(
        f"{SERVICE}/state/ledger.py",
        "if not reached == covered.start <= covered.end:",
        "if False:",
        "test_transactions.py::test_the_offset_check_catches_a_torn_transaction",
        "Difference(",
    ),
    "worker-fencing": Mutant(
        f"{SERVICE}/worker/worker.py",
        "self._member.consumer.consumer_group_metadata()",
        "self._cluster.clients.member(self._config.name, 'range').consumer_group_metadata()",
        f"{FROZEN}[deltas.begin]",
        "a late write was kept",
    ),
    "solver-fencing": Mutant(
        f"{SERVICE}/solver/leader.py",
        'f"{config.name}.solver"',
        'f"{config.name}.solver.{time.time_ns()}"',
        f"{FROZEN}[models.begin]",
        "a version did not rise",
    ),
    "checksum": Mutant(
        "sketch/sketchfit/storage/envelope.py",
        "if _checksum(data[: _PREFIX.size], body) != data[_PREFIX.size : HEAD_BYTES]:",
        "if False:",
        "test_transactions.py::test_a_damaged_delta_or_checkpoint_is_folded_again",
        "Difference(",
    ),
}


def failure_under(mutant: Mutant, folder: Path) -> str:
    """The first line of the test's failure, or nothing if it passed."""
    target, report = folder / mutant.path, folder / "report.xml"
    source = target.read_text()
    if source.count(mutant.sound) != 1:
        sys.exit(f"{mutant.path} no longer has one {mutant.sound!r}; update this mutant")
    target.write_text(source.replace(mutant.sound, mutant.broken))
    report.unlink(missing_ok=True)
    try:
        subprocess.run(
            [
                sys.executable,
                "-m",
                "pytest",
                f"tests/service/faults/{mutant.test}",
                f"--junitxml={report}",
            ],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": f"{folder}/sketch{os.pathsep}{folder}/consumer"},
            stdout=subprocess.DEVNULL,
        )
    finally:
        target.write_text(source)
    failure = ElementTree.parse(report).find(".//failure")
    return "" if failure is None else failure.get("message", "").partition("\n")[0]


def main(names: list[str]) -> None:
    if not set(names) <= MUTANTS.keys():
        sys.exit(f"The mutants are {', '.join(MUTANTS)}.")
    missed = 0
    with tempfile.TemporaryDirectory(prefix="sketchfit-mutants-") as folder:
        for part in ("sketch", "consumer", "tests"):
            shutil.copytree(ROOT / part, Path(folder, part))
        shutil.copy(ROOT / "pyproject.toml", folder)
        for name in names or MUTANTS:
            failure = failure_under(MUTANTS[name], Path(folder))
            is_caught = MUTANTS[name].symptom in failure
            missed += not is_caught
            verdict = "caught by" if is_caught else "NOT CAUGHT by"
            print(f"{name}: {verdict} {MUTANTS[name].test}\n  {failure or 'passed'}", flush=True)
    sys.exit(missed > 0)


if __name__ == "__main__":
    main(sys.argv[1:])
