"""Scoring an application's events as the service would read them."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from sketchfit.errors import SketchfitError, quoted
from sketchfit.features.tables import scalar
from sketchfit.model import predictor_of
from sketchfit.serving.predictor import TableScorer
from sketchfit.serving.rows import RowScorer
from sketchfit_kafka.client.models import ModelMessage
from sketchfit_kafka.ingest.decoders.documents import pick
from sketchfit_kafka.ingest.decoders.values import PLAIN, plain_value

_LAYOUTS = 256
_ELSEWHERE = object()


class _Field(NamedTuple):
    name: str


class _Layout(NamedTuple):
    """Where events with the same fields keep the features."""

    fields: list[tuple[str, str | None]]  # each feature, and its field if it has one
    paths: list[tuple[str, list[str]]]  # the features that may be nested, and the steps there
    names: frozenset[str]


class EventScorer:
    """The model's tables are prepared here, so that no event pays for a new model."""

    def __init__(self, model: ModelMessage) -> None:
        predictor = predictor_of(model)
        self.model = model
        self.tables = TableScorer(predictor)
        self._rows = RowScorer(predictor)
        self._features = tuple(feature.name for feature in predictor.features)

    def probability(self, event: Mapping[str, Any]) -> float:
        if type(event) is not dict and not isinstance(event, Mapping):
            raise SketchfitError(f"an event must be a dict, not {quoted(event)}")
        raw: Mapping[str, Any] = {name: event[name] for name in self._features if name in event}
        if len(raw) < len(self._features):
            # An update's features go whole, so that a misspelt one is refused.
            raw = event if self.model.absent_is_zero else _picked(event, self._features)
        if not PLAIN.issuperset(map(type, raw.values())):
            raw = {n: v if type(v) in PLAIN else plain_value(scalar(v)) for n, v in raw.items()}
        return self._rows.probability(raw)


def _picked(event: Mapping[str, Any], features: tuple[str, ...]) -> dict[str, Any]:
    """What `pick` finds for each feature. It searches, so it is asked as seldom as can be."""
    fields, paths, names = _layout(tuple(event), features)
    raw = {name: None if field is None else event[field] for name, field in fields}
    for name, steps in paths:
        value: Any = event
        for step in steps:
            value = value.get(step, _ELSEWHERE) if type(value) is dict else _ELSEWHERE
        raw[name] = pick(event, name, names) if value is _ELSEWHERE else value
    return raw


@lru_cache(_LAYOUTS)
def _layout(fields: tuple[str, ...], features: tuple[str, ...]) -> _Layout:
    names = frozenset(features).union(*(name.split(".") for name in features))
    # In a record whose values are its own field names, `pick` tells which field it chose.
    mirror = {field: _Field(field) for field in fields}
    chosen = {name: pick(mirror, name, names) for name in features}
    paths = [(name, name.split(".")) for name in features if "." in name and not chosen[name]]
    return _Layout([(name, found and found.name) for name, found in chosen.items()], paths, names)
