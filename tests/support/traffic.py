"""Seeded updates in our own JSON, and the sketch of the rows that they leave."""

import math
import random
from collections.abc import Iterator, Sequence

import numpy as np

from sketchfit.core.hashing import hash_ids
from sketchfit.core.settings import Settings
from sketchfit.core.state import SketchState
from sketchfit.core.updates import Updates


class Traffic:
    """Keeps the table that its messages describe, to make the expected sketch without them."""

    def __init__(self, features: Sequence[str] = ("a", "b", "c"), seed: int = 0) -> None:
        self.features = features
        self.rows: dict[int, dict] = {}
        self._ids: list[int] = []
        self._next_id = 0
        self._random = random.Random(seed)

    def inserts(self, count: int) -> list[tuple[int, dict]]:
        return [self._insert() for _ in range(count)]

    def mixed(self, count: int, *, cells: bool = False) -> Iterator[tuple[int, dict]]:
        """Mostly inserts, with updates, deletes and, for `cells`, adds."""
        for _ in range(count):
            draw = self._random.random()
            if draw < 0.6 or not self._ids:
                yield self._insert()
            elif draw < 0.72:
                yield self._delete()
            else:
                yield self._add() if cells and draw < 0.9 else self._update()

    def sketch(self, settings: Settings) -> SketchState:
        rows = self.rows.values()
        matrix = [[row["features"].get(name, 0) for name in self.features] for row in rows]
        state = SketchState(settings)
        state.fold(
            Updates(
                hash_ids(list(self.rows), settings.seed),
                np.array([row["label"] for row in rows], np.int8),
                np.ones(len(rows), np.int8),
                np.array(matrix, np.float64).reshape(len(rows), len(self.features)),
            )
        )
        return state

    def _row(self) -> dict:
        draw = self._random
        values = {n: round(draw.gauss(0, 2), 3) for n in self.features if draw.random() < 0.9}
        margin = sum(value * (-1) ** i for i, value in enumerate(values.values())) / 3
        return {"label": int(draw.random() < (1 + math.tanh(margin / 2)) / 2), "features": values}

    def _insert(self) -> tuple[int, dict]:
        self._next_id += 1
        self._ids.append(self._next_id)
        row = self.rows[self._next_id] = self._row()
        return self._next_id, row

    def _delete(self) -> tuple[int, dict]:
        place = self._random.randrange(len(self._ids))
        self._ids[place], self._ids[-1] = self._ids[-1], self._ids[place]
        row_id = self._ids.pop()
        return row_id, {"op": "delete", **self.rows.pop(row_id)}

    def _update(self) -> tuple[int, dict]:
        row_id = self._random.choice(self._ids)
        before, self.rows[row_id] = self.rows[row_id], self._row()
        return row_id, {"op": "update", **self.rows[row_id], "before": before}

    def _add(self) -> tuple[int, dict]:
        row_id, name = self._random.choice(self._ids), self._random.choice(self.features)
        row, change = self.rows[row_id], round(self._random.gauss(0, 1), 3)
        total = round(row["features"].get(name, 0) + change, 3)
        self.rows[row_id] = {"label": row["label"], "features": row["features"] | {name: total}}
        return row_id, {"op": "add", "label": row["label"], "features": {name: change}}
