"""Columns that differ by little, where the label depends on that little."""

import numpy as np
import pytest
from scipy.special import expit

from tests.solver.sketching import Data, coefficients, sketch, solved


def calls(rows, unit=1.0, seconds=60):
    """Start and end times over a year, and the same rows as start and duration."""
    random = np.random.default_rng(0)
    start = np.round(random.uniform(1.7e9, 1.73e9, rows) * unit)
    duration, other = np.round(random.uniform(0, seconds, rows) * unit), random.normal(size=rows)
    labels = (random.random(rows) < expit(6 * duration / unit / seconds - 3 + other)) * 1
    plain = np.column_stack(
        [(start - start.mean()) / start.std(), duration / duration.std(), other]
    )
    return Data(np.column_stack([start, start + duration, other]), labels), Data(plain, labels)


@pytest.mark.parametrize(("unit", "seconds"), [(1, 60), (1000, 60), (1000, 0.05), (1, 20_000)])
@pytest.mark.parametrize("options", [{}, {"C": 1e4}], ids=str)
def test_an_exact_fit_reaches_the_minimum(unit, seconds, options):
    data, plain = calls(500, unit, seconds)
    model = solved(sketch(data), **options)
    assert (model.exact, model.converged, model.warnings) == (True, True, ())
    assert data.loss(model) == pytest.approx(plain.lowest_loss(), rel=1e-5)
    assert model.standard_errors["x1"] < model.coefficients["x1"] / 5


@pytest.mark.parametrize(
    "settings",
    [{"updates": each} for each in ("rows", "cells", "upserts")] + [{"method": "paper"}],
    ids=str,
)
@pytest.mark.parametrize("options", [{}, {"C": "auto"}, {"C": 1, "l1_ratio": 1}], ids=str)
def test_a_sampled_fit_comes_as_near_as_it_does_on_plain_columns(options, settings):
    data, plain = calls(30_000)
    ours, theirs = (
        solved(sketch(each, size=4096, **settings), **options) for each in (data, plain)
    )
    assert ours.converged and not ours.exact
    assert data.loss(ours) < 1.005 * plain.loss(theirs)


def test_c_still_means_what_it_does_in_scikit_learn():
    random = np.random.default_rng(0)
    first, gap = random.normal(0, 1000, 400), random.normal(0, 0.2, 400)
    data = Data(np.column_stack([first, first + gap]), (random.random(400) < expit(5 * gap)) * 1)
    assert coefficients(solved(sketch(data), C=0.5)) == pytest.approx(
        data.reference(C=0.5), abs=1e-4
    )


def test_three_times_and_a_copy_without_an_intercept():
    random = np.random.default_rng(0)
    start, ring, talk = np.round(random.uniform([1.7e9, -9, -9], [1.73e9, 9, 9], (800, 3))).T
    labels = (random.random(800) < expit((ring - talk) / 4)) * 1
    times = np.column_stack([start, start + 1e4 * ring, start + 1e4 * ring + talk, start])
    plain = Data(np.column_stack([start / 1e9, ring, talk]), labels)
    model = solved(sketch(Data(times, labels), intercept=False))
    lowest = plain.loss_at(plain.reference(fit_intercept=False))
    assert Data(times, labels).loss(model) == pytest.approx(lowest, rel=1e-5)


def test_l1_admits_a_difference_that_it_cannot_resolve():
    model = solved(sketch(calls(500, 1000, 0.05)[0]), C=1, l1_ratio=1)
    assert not model.converged and any("without l1_ratio" in each for each in model.warnings)
