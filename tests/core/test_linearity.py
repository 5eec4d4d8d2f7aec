"""One set of checks for every method and update kind."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings

from sketchfit.core.difference import difference
from sketchfit.core.updates import ADD, DELETE, INSERT, Updates
from sketchfit.errors import SketchfitError
from sketchfit.storage import saved
from sketchfit.utils import compiled
from tests.core.strategies import (
    KINDS,
    as_sparse,
    as_step,
    every_kind,
    folded,
    history,
    rows,
    seeds,
)

few = hypothesis_settings(max_examples=12)


def assert_same(a, b):
    found = difference(a, b)
    assert found.is_zero, found
    assert found.compared_rows >= a.layout.capacity // 4
    assert np.array_equal(a.buckets.sums, b.buckets.sums)


@every_kind
@few
@given(seeds)
def test_order_and_batching_do_not_matter(settings, seed):
    updates, random = history(seed, settings), np.random.default_rng(seed)
    batches = np.array_split(random.permutation(len(updates)), random.integers(1, 9))
    shuffled = folded(settings, *(as_sparse(updates.take(each)) for each in batches))
    assert_same(shuffled, folded(settings, updates))


@every_kind
@few
@given(seeds)
def test_the_sum_of_the_parts_is_the_sketch_of_the_whole(settings, seed):
    updates = history(seed, settings)
    owners = np.random.default_rng(seed).integers(0, 3, len(updates))
    total, *others = (folded(settings, updates.take(np.flatnonzero(owners == i))) for i in range(3))
    for other in others:
        total.merge(saved.from_bytes(saved.to_bytes(other)))
    assert_same(total, folded(settings, updates))


@every_kind
@few
@given(seeds)
def test_deleting_or_subtracting_every_row_leaves_nothing(settings, seed):
    inserts = rows(seed)
    subtracted = folded(settings, inserts)
    subtracted.merge(folded(settings, inserts), -1)
    deletes = as_step(inserts, DELETE)
    for state in folded(settings, inserts, deletes), folded(settings, deletes, inserts), subtracted:
        assert not state.buckets.sums.any() and not state.buckets.counts.any()
        assert len(state.sample.settled()) == 0


@every_kind
@few
@given(seeds)
def test_the_saved_form_round_trips(settings, seed):
    state = folded(settings, history(seed, settings))
    data = saved.to_bytes(state)
    loaded = saved.from_bytes(data)
    assert loaded.settings == settings
    assert np.array_equal(loaded.sample.thresholds, state.sample.thresholds)
    assert saved.to_bytes(loaded) == data
    assert_same(loaded, state)


@every_kind
@few
@given(seeds)
def test_one_lost_doubled_or_changed_row_shows(settings, seed):
    inserts = rows(seed)
    whole, one = folded(settings, inserts), inserts.take(np.array([seed % 300]))
    nudged = Updates(inserts.keys, inserts.labels, inserts.counts, inserts.matrix.copy())
    nudged.matrix[seed % 300, 0] += 1e-11
    for other in [inserts, one], [inserts, as_step(one, DELETE)], [nudged]:
        assert not difference(whole, folded(settings, *other)).is_zero


@every_kind
def test_the_size_is_bounded_and_used(settings):
    state = folded(settings, *(rows(seed, 2000, 2000 * seed) for seed in range(10)))
    assert (
        0.8 * settings.size <= state.layout.buckets + len(state.sample.settled()) <= settings.size
    )


@every_kind
@few
@given(seeds)
def test_the_kernels_give_the_plain_result(settings, seed):
    updates, results = history(seed, settings), set()
    for mode in (compiled.Mode.TWINS, compiled.Mode.KERNELS):
        with compiled.using(mode):
            results |= {saved.to_bytes(folded(settings, u)) for u in (updates, as_sparse(updates))}
    assert len(results) == 1


def one_cell(step, value):
    key = rows(0, 1).keys
    return Updates(key, np.ones(1, np.int8), np.array([step]), np.array([[value, 0, 0, 0]]))


@pytest.mark.parametrize(
    ("first", "second", "total"),
    [(0.1, 0.2, 0.3), (1234567.1, 0.2, 1234567.3), (1e15, -1, 1e15 - 1)],
)
def test_decimal_adds_cancel_against_a_delete_of_their_total(first, second, total):
    steps = [(INSERT, 0), (ADD, first), (ADD, second), (DELETE, total)]
    state = folded(KINDS[3], *(one_cell(*each) for each in steps))
    assert not state.buckets.sums.any() and len(state.sample.settled()) == 0


@pytest.mark.parametrize("value", [np.nan, np.inf, -1.1e18])
def test_a_batch_with_one_bad_value_changes_nothing(value):
    state, bad = folded(KINDS[0], rows(0)), rows(1)
    before = saved.to_bytes(state)
    bad.matrix[299, 2] = value
    with pytest.raises(SketchfitError, match="row 299, column 2"):
        state.fold(bad)
    assert saved.to_bytes(state) == before


def test_whole_rows_refuse_adds():
    with pytest.raises(SketchfitError, match='updates = "cells"'):
        folded(KINDS[0], one_cell(ADD, 1))


def test_a_sum_past_the_range_is_remembered_and_never_solved():
    state = folded(KINDS[0], rows(0), one_cell(INSERT, 1e18))
    for _ in range(22):
        state.merge(state.copy())
    state.merge(state.copy(), -1)
    with pytest.raises(SketchfitError, match="left the exact range"):
        saved.from_bytes(saved.to_bytes(state)).snapshot()
