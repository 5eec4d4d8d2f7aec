"""The ledger's rules, without Kafka."""

from dataclasses import FrozenInstanceError

import pytest

from sketchfit.core.window import Panes
from sketchfit_kafka.kafka.offsets import flat
from sketchfit_kafka.service.state.ledger import Ledger
from tests.storage.records import DELTA, MANIFEST, panes_of


@pytest.fixture
def ledger():
    """At offset 60, in epoch 2."""
    made = Ledger(Panes(MANIFEST.settings, None))
    assert made.add(DELTA, panes_of(MANIFEST.settings, None, is_delta=True)) == "added"
    return made


def test_nothing_else_can_assign_to_it(ledger):
    with pytest.raises(FrozenInstanceError):
        ledger.epoch = 0


@pytest.mark.parametrize(
    ("epoch", "offset", "next_epoch"), [(2, 60, 2), (1, 99, 2), (2, 61, 3), (5, 0, 6)]
)
def test_it_rewinds_only_if_the_last_solver_had_got_further(ledger, epoch, offset, next_epoch):
    ledger.rewind_if_behind(epoch, flat({"input": {0: offset}}))
    assert (ledger.epoch, ledger.rewinding is not None) == (next_epoch, next_epoch > 2)
