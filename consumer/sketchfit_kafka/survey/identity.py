"""Whether a field names a table's rows better than the messages' keys do."""

from collections.abc import Sequence
from typing import NamedTuple

from sketchfit_kafka.survey.guesses import ID_NAME, is_called_id
from sketchfit_kafka.survey.kinds import Texts, texts_of
from sketchfit_kafka.survey.shapes import Shape
from sketchfit_kafka.survey.topic import Event, TopicSample


class RowId(NamedTuple):
    name: str  # inside the row
    reason: str
    shares_keys: bool  # otherwise a row's changes have no key in common


class _Change(NamedTuple):
    key: bytes | None
    is_insert: bool
    texts: Texts


def better_than_keys(sample: TopicSample, shape: Shape) -> RowId | None:
    """A producer may key its rows by their owner, give each change a new key, or give none."""
    if shape.format != "flat":
        return None
    changes = [
        _Change(event.key, shape.is_insert(event.value), texts_of(body))
        for event in sample.events
        if event.value and (body := shape.body_of(event.value))
    ]
    names = [name for name in changes[0].texts if ID_NAME.search(name)] if changes else []
    for name in sorted(names, key=is_called_id, reverse=True):
        named = [change for change in changes if change.texts.get(name) is not None]
        is_usual = len(named) >= 0.98 * len(changes)
        if is_usual and (is_called_id(name) or _is_followed(name, named)):
            return _against_keys(name, named)
    return None


def keyed_by(name: str, sample: TopicSample, shape: Shape) -> TopicSample:
    """The sample as it would be if this field were the key."""

    def keyed(event: Event) -> Event:
        body = event.value and shape.body_of(event.value)
        text = texts_of(body).get(name) if body else None
        return event._replace(key=text.encode(errors="replace"), key_value=text) if text else event

    return sample._replace(events=list(map(keyed, sample.events)))


def _is_followed(name: str, changes: Sequence[_Change]) -> bool:
    """Each insert has a value of its own, and most other changes come back to one of those."""
    inserted = [change.texts[name] for change in changes if change.is_insert]
    later = [change.texts[name] for change in changes if not change.is_insert]
    known = set(inserted)
    returning = sum(text in known for text in later)
    return len(known) >= 0.98 * len(inserted) and 2 * returning > len(later)


def _against_keys(name: str, changes: Sequence[_Change]) -> RowId | None:
    keyed = [change for change in changes if change.key is not None]
    keys = {change.key for change in keyed}
    # A row that is deleted and made again may get a new id under its old key, but few are.
    least = 1 if is_called_id(name) else 1.1
    if len({(change.key, change.texts[name]) for change in keyed}) > least * len(keys):
        return RowId(name, "several rows share a key", shares_keys=True)
    if len({change.texts[name] for change in changes}) == len(changes):
        return None
    if not keys:
        return RowId(name, "the messages have no keys", shares_keys=False)
    if len(keys) >= 0.98 * len(keyed) and len({c.texts[name] for c in keyed}) < len(keys):
        return RowId(name, "a row's changes come under different keys", shares_keys=False)
    return None
