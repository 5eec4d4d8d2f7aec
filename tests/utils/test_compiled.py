"""The choice between a kernel and its twin."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from sketchfit.utils import compiled
from sketchfit.utils.compiled import WORTH_LOADING, Mode, worthwhile


@pytest.fixture(autouse=True)
def as_in_a_new_process(monkeypatch):
    monkeypatch.setattr(compiled, "_process_mode", Mode.TWINS_UNTIL_LARGE)


def test_the_first_large_work_brings_the_kernels_in_for_good():
    assert [worthwhile(each) for each in (1, WORTH_LOADING, 1)] == [False, True, True]


def test_a_block_chooses_only_for_its_own_thread():
    compiled.set_mode(Mode.TWINS)
    with compiled.using(Mode.KERNELS), ThreadPoolExecutor() as other_thread:
        assert worthwhile(1)
        assert not other_thread.submit(worthwhile, WORTH_LOADING).result()
    assert not worthwhile(WORTH_LOADING)
