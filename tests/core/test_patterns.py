"""Upserts keep the rows whose pattern is rare."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchfit.core import patterns
from sketchfit.core.hashing import hash_ids
from sketchfit.core.settings import Settings
from sketchfit.core.thresholds import completed, probabilities
from sketchfit.core.updates import INSERT, Updates
from sketchfit.utils import compiled
from tests.core.strategies import folded

SETTINGS = Settings(features=("a", "b", "c"), updates="upserts", size=2048)


def table(rows):
    ones = np.ones(len(rows), np.int8)
    return Updates(hash_ids(range(len(rows)), 0), ones, ones * INSERT, np.asarray(rows, float))


def groups(*rows):
    rows = np.array(rows, float)
    owners, columns = np.nonzero(rows)
    return patterns.groups_of(owners, columns, rows[owners, columns], len(rows), 1 << 30).tolist()


def test_a_pattern_is_each_columns_sign_and_power_of_four():
    assert len(set(groups([0.5, -2, 0], [1.9, -7.9, 0]))) == 1
    unlike = [1, -2, 0], [2, -2, 0], [1, 2, 0], [-2, 1, 0], [1, -2, 1e-9], [0, 0, 0]
    assert len(set(groups(*unlike))) == len(unlike)


def test_groups_are_part_of_the_stored_format():
    assert groups([1, -2, 0], [0.1, 0, 1e6], [0, 0, 0]) == [504126347, 229976151, 0]


def test_rows_that_stand_out_only_as_a_whole_are_kept_more_often():
    random = np.random.default_rng(0)
    rows = np.array([[9, 9, 1], [1, 1, 9]], float)[random.integers(2, size=200_000)]
    rows[:300] = [9, 1, 1]
    snapshot = folded(SETTINGS, table(rows)).snapshot()
    is_rare = (snapshot.rows.toarray()[:, :3] == rows[0]).all(axis=1)
    assert snapshot.probabilities[is_rare].min() > 3 * snapshot.probabilities[~is_rare].max()
    assert (1 / snapshot.probabilities[is_rare]).sum() == pytest.approx(300, rel=0.5)
    assert snapshot.row_counts[1] == pytest.approx(len(rows), rel=0.06)


@given(st.integers(0, 2**32 - 1))
def test_the_kernels_agree_where_rounding_changes_a_pattern(seed):
    random = np.random.default_rng(seed)
    values = [0, -0.0, 1e-13, -1e-12, 2 - 1e-13, 2, -8 + 1e-13, 2.0**41 - 0.001, 2.0**41, 1]
    rows = random.choice(values, (12_000, 3), p=random.dirichlet(np.ones(len(values))))
    found = []
    for mode in (compiled.Mode.TWINS, compiled.Mode.KERNELS):
        with compiled.using(mode):
            state = folded(SETTINGS, table(rows))
            state.sample.settled()
            state.fold(table(rows[::-1]))  # now that the thresholds turn rows away
            snapshot = state.snapshot()
        found.append(dict(zip(snapshot.keys, snapshot.probabilities, strict=True)))
    assert found[0] == found[1] and len(found[0]) > 1000


def test_thresholds_saved_without_patterns_give_each_row_its_old_chance():
    rows = np.random.default_rng(0).normal(size=(1000, 3))
    thresholds = completed(np.array([[0, 0, 0, 0], [8.0, 4, 30, 5]]), SETTINGS)
    whole = folded(SETTINGS, table(rows)).sample
    held = whole.thinned_to(thresholds)
    by_key = dict(zip(table(rows).keys, np.abs(rows) / [8, 4, 30], strict=True))
    expected = [min(1, max(1 / 5, *by_key[key])) for key in held.keys]
    assert len(held) > 200 and probabilities(held, thresholds, SETTINGS) == pytest.approx(expected)
