"""Values that a sketch's 12 decimals cannot hold are named."""

import numpy as np
import pytest
from scipy import sparse

from sketchfit import Sketch
from tests.cli.running import model, refusal, write
from tests.solver.sketching import normal

DATA = normal(300, 2)
FORMS = {
    "array": lambda rows: rows,
    "sparse": sparse.csr_array,
    "records": lambda rows: [{"molar": a, "dose": b} for a, b in rows.tolist()],
}


def warnings_of(rows, form="array", **settings):
    sketch = Sketch(["molar", "dose"], **settings)
    sketch.insert(FORMS[form](rows), DATA.labels)
    return " ".join(sketch.solve(C=1).warnings), sketch


@pytest.mark.parametrize("updates", ["rows", "cells"])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("size", [1e-12, 1e-20])
def test_the_model_names_the_feature(size, form, updates):
    said, _ = warnings_of(DATA.features * [size, 1], form, updates=updates)
    assert "the values of 'molar' are too small" in said


def test_a_saved_sketch_names_it_while_a_digit_is_left():
    _, sketch = warnings_of(DATA.features * [1e-12, 1])
    assert "'molar' are too small" in Sketch.from_bytes(sketch.to_bytes()).solve().warnings[0]


@pytest.mark.parametrize("scales", [1e-7, np.where(np.arange(300) % 9, 1e-17, 1), 0], ids=range(3))
def test_small_values_that_lose_nothing_of_note_are_left_alone(scales):
    rows = np.column_stack([DATA.features[:, 0] * scales, DATA.features[:, 1]])
    assert "too small" not in warnings_of(rows)[0]


def test_fit_refuses_a_file_with_nothing_else(tmp_path):
    rows = [
        {"molar": a * 1e-14, "dose": b, "active": int(label)}
        for (a, b), label in zip(DATA.features.tolist(), DATA.labels, strict=True)
    ]
    arguments = ("fit", write(tmp_path / "assay.csv", rows), "--label", "active")
    assert "'molar' are too small" in model(*arguments)["warnings"][0]
    assert "'molar' are too small" in refusal(*arguments, "--ignore", "dose")
