"""Which classes read the input, for each update kind. The choice is made once, here."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from sketchfit.core.settings import UpdateKind
from sketchfit_kafka.config import Config
from sketchfit_kafka.ingest.encoding import ChangeEncoder, UpsertEncoder
from sketchfit_kafka.ingest.envelopes.base import Envelope
from sketchfit_kafka.ingest.envelopes.debezium import DebeziumRowEnvelope, DebeziumUpsertEnvelope
from sketchfit_kafka.ingest.envelopes.flat import FlatEnvelope, FlatUpsertEnvelope
from sketchfit_kafka.ingest.envelopes.native import NativeEnvelope


class Stages(NamedTuple):
    envelopes: Mapping[str, Callable[[Config], Envelope]]  # by `format`
    encoder: type[ChangeEncoder]
    json_key_starts: bytes  # the first bytes of the Kafka keys that may be read as JSON


_ROWS = Stages(
    {"json": NativeEnvelope, "flat": FlatEnvelope, "debezium": DebeziumRowEnvelope},
    ChangeEncoder,
    b'{"',  # parsing arrays too would change the ids of rows in stored sketches
)
_UPSERTS = Stages(
    {"json": NativeEnvelope, "flat": FlatUpsertEnvelope, "debezium": DebeziumUpsertEnvelope},
    UpsertEncoder,
    b'{"[',
)
STAGES: dict[UpdateKind, Stages] = {"rows": _ROWS, "cells": _ROWS, "upserts": _UPSERTS}
