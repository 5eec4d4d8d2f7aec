"""Carry out runs, and score each by its loss on all rows."""

import zlib
from collections.abc import Iterable, Iterator
from functools import cache, partial
from pathlib import Path

import numpy as np

import sketchfit
from benchmarks.accuracy import early_stop, online, samplers, sketches
from benchmarks.accuracy.cache import Cache, code_checksum
from benchmarks.accuracy.cases import Case
from benchmarks.accuracy.plan import Run

_ONLINE = {"sgd": online.sgd, "river": online.river, "vowpal-wabbit": online.vowpal_wabbit}
_SAMPLERS = {"uniform": samplers.uniform, "coreset": samplers.coreset}


def measure(name: str, case: Case, runs: Iterable[Run], results: Cache) -> Iterator[dict]:
    data = zlib.crc32(np.ascontiguousarray(case.features), zlib.crc32(case.labels))
    lowest = results.get(f"{name} {data} lowest", case.lowest_loss)
    for run in runs:
        key = f"{name} {data} {_checksum(run.method)} {' '.join(map(str, run))}"
        scores = results.get(key, partial(_score, case, run, lowest))
        yield {"case": name, **run._asdict(), **scores}


def _score(case: Case, run: Run, lowest: float) -> dict:
    if not run.raw:
        case = case.standardised
    if run.method in _ONLINE:
        fit = _ONLINE[run.method](case, run.seed)
    elif run.method in _SAMPLERS:
        fit = _SAMPLERS[run.method](case, run.size, run.seed)
    else:
        fit = sketches.fit(case, run.method, run.size, run.seed)
    scores = fit._asdict()
    scores["ratio"] = case.loss(scores.pop("intercept"), scores.pop("coefficients")) / lowest
    scores["count_error"] = abs(
        (scores.pop("counted_rows") or len(case.labels)) / len(case.labels) - 1
    )
    return scores


@cache
def _checksum(method: str) -> int:
    if method in _ONLINE:
        return code_checksum([Path(online.__file__)])
    if method in _SAMPLERS:
        return code_checksum([Path(samplers.__file__)])
    # Folding is exact, so only these parts of the package can change a sketch's model.
    package = Path(sketchfit.__file__).parent
    names = "hashing", "layout", "patterns", "thresholds", "snapshot"
    parts = [*(package / "core" / f"{name}.py" for name in names), *package.glob("core/kinds/*.py")]
    ours = [Path(module.__file__) for module in (sketches, early_stop)]
    return code_checksum([*ours, *parts, *package.glob("solver/**/*.py")])
