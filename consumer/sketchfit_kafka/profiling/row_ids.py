"""Decides whether a field identifies a table's rows better than the messages' keys do."""

from collections.abc import Sequence
from typing import NamedTuple

from sketchfit_kafka.profiling.guesses import ID_NAME, is_called_id
from sketchfit_kafka.profiling.shapes import MessageShape
from sketchfit_kafka.profiling.topic import Event, TopicSample
from sketchfit_kafka.profiling.update_kind import texts_of

# Keys or a field identify the rows if their `_id_score` is above this.
_LEAST_SCORE = 0.5
_NEARLY_ALL = 0.98


class RowId(NamedTuple):
    name: str  # inside the row
    reason: str


def better_id_than_keys(sample: TopicSample, shape: MessageShape) -> RowId | None:
    """The field to use, if keys name a row's owner, differ for each change, or are missing."""
    if shape.format != "flat":
        return None
    changes = [
        (event.key, shape.is_insert(event.value), texts_of(body))
        for event in sample.events
        if event.value and (body := shape.body_of(event.value))
    ]
    if not changes:
        return None
    keys, inserts, rows = zip(*changes, strict=True)
    if _id_score(keys, inserts) > _LEAST_SCORE:
        return None
    columns = {name: [row.get(name) for row in rows] for name in rows[0] if ID_NAME.search(name)}
    scores = {name: _id_score(column, inserts) for name, column in columns.items()}
    ranked = sorted(columns, key=lambda name: (scores[name], is_called_id(name)), reverse=True)
    for name in ranked:
        is_good = scores[name] > _LEAST_SCORE
        if not any(keys):
            return RowId(name, "the messages have no keys") if is_good else None
        if is_good or (is_called_id(name) and None not in columns[name]):
            pairs = {pair for pair in zip(keys, columns[name], strict=True) if None not in pair}
            if len(pairs) > len({key for key, _ in pairs}):
                return RowId(name, "several rows share a key")
            is_scattered = is_good and len(pairs) > len({text for _, text in pairs})
            return (
                RowId(name, "a row's changes come under different keys") if is_scattered else None
            )
    return None


def keyed_by(name: str, sample: TopicSample, shape: MessageShape) -> TopicSample:
    """The sample as it would be if this field were the key."""

    def keyed(event: Event) -> Event:
        body = event.value and shape.body_of(event.value)
        text = texts_of(body).get(name) if body else None
        return event._replace(key=text.encode(errors="replace"), key_value=text) if text else event

    return sample._replace(events=list(map(keyed, sample.events)))


def _id_score(names: Sequence[object], inserts: Sequence[bool]) -> float:
    """From 0 to 1: (share of inserts with a distinct id) × (share of changes to a known id)."""
    inserted = [name for name, is_insert in zip(names, inserts, strict=True) if is_insert]
    later = [name for name, is_insert in zip(names, inserts, strict=True) if not is_insert]
    known = set(inserted) - {None}
    if not (known and later) or len(known) < _NEARLY_ALL * len(inserted):
        return 0
    return len(known) / len(inserted) * sum(name in known for name in later) / len(later)
