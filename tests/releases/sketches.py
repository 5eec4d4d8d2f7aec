"""Run as a module, it saves `FOLDER/UPDATES-METHOD.sketch` for each kind of sketch."""

import sys
from pathlib import Path

import numpy as np

from sketchfit.core.hashing import hash_ids
from sketchfit.core.settings import Settings
from sketchfit.core.state import SketchState
from sketchfit.core.updates import Updates
from sketchfit.features.encoder import Encoder
from sketchfit.storage import saved

METHODS = {
    "rows": ("guarded", "paper", "paper-clipped"),
    "cells": ("guarded", "paper", "paper-clipped"),
    "upserts": ("guarded",),
}
FEATURES = (
    "plain",
    {"name": "logged", "transform": "log1p", "clip": [0, 500], "fill": 1},
    {"name": "listed", "values": ["0", "1"]},
    {"name": "hashed", "hash": 3},
)


def sample_sketch(updates, method):
    """By arithmetic alone, so that no library's random numbers can change it."""
    hint = None if method == "guarded" else 300
    settings = Settings(
        features=FEATURES, size=64, seed=7, updates=updates, method=method, expected_rows=hint
    )
    ids = np.arange(400)
    raw = {
        "plain": (ids * 37 % 101 - 50) / 7 * 10.0 ** (ids % 9),
        "logged": np.where(ids % 11, ids * 2.5, np.nan),
        "listed": ids % 3,
        "hashed": ids % 17,
    }
    matrix = Encoder(settings.features).table(raw, len(ids))
    state = SketchState(settings)
    state.fold(Updates(hash_ids(ids, 7), (ids % 5 < 2) * 1, np.where(ids % 50, 1, -1), matrix))
    return state


if __name__ == "__main__":
    for updates, methods in METHODS.items():
        for method in methods:
            path = Path(sys.argv[1], f"{updates}-{method}.sketch")
            saved.save(sample_sketch(updates, method), path)
