"""A table's chunks as checked rows, by the rules that messages are read by."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np

from sketchfit.core.hashing import hash_ids
from sketchfit.core.settings import Settings
from sketchfit.core.updates import ADD, DELETE, INSERT, Updates
from sketchfit.errors import RowError, SketchfitError, quoted
from sketchfit.features.census import Census, CensusTaker
from sketchfit.features.columns import Column, parsed
from sketchfit.features.encoder import Encoder
from sketchfit.features.faults import Faults
from sketchfit.features.feature import Feature
from sketchfit.features.tally import Tally
from sketchfit.utils.arrays import Flags, Floats, Hashes, Integers, Matrix
from sketchfit_kafka.config.sections import Input
from sketchfit_kafka.ingest.columns import labels_in, times_in
from sketchfit_kafka.ingest.files.features import FeatureColumns
from sketchfit_kafka.ingest.files.filters import RowFilter
from sketchfit_kafka.ingest.files.numerals import MISSING
from sketchfit_kafka.ingest.files.table import Chunk, Table, folded
from sketchfit_kafka.ingest.labels import label_parser
from sketchfit_kafka.ingest.row_ids import hashed
from sketchfit_kafka.ingest.times import DAY_SECONDS
from sketchfit_kafka.utils.ahead import ahead

STEPS = {"insert": INSERT, "upsert": INSERT, "update": INSERT, "delete": DELETE, "add": ADD}
BEFORE = "before."
NEEDS_OLD_ROW = '. A change needs the whole old row, unless updates = "upserts"'
_DAYS_NOTE = (
    "Warning: times are read as seconds since 1970, so these fall before 3 January of that year; "
    "if they are a spreadsheet's day numbers, save them as ISO 8601 dates."
)
_CHUNKS_AHEAD = 12


class Roles(NamedTuple):
    """The columns that are not features, and what the rows do."""

    label: str | None  # none is needed to delete by id
    positive: object = None
    id: str | None = None
    time: str | None = None
    op: str = "insert"
    skip_unlabelled: bool = False

    @property
    def names(self) -> list[str]:
        return [name for name in (self.label, self.id, self.time) if name is not None]


class Image(NamedTuple):
    """Some rows as they are, or as they stood before an update."""

    labels: Integers
    features: dict[str, Column]  # as the file has them, by feature name
    matrix: Matrix
    times: Floats | None


class Rows(NamedTuple):
    places: Sequence[int]
    ids: Column | None
    keys: Hashes | None
    after: Image | None  # None for rows that are deleted by id
    before: Image | None
    deciding: dict[str, Column]  # the fields that `where` names
    share_read: float

    def updates(
        self, op: str, settings: Settings, position: int
    ) -> Iterator[tuple[Updates, Floats | None]]:
        """In the order of folding. Rows without ids are numbered from `position`."""
        count, keys = len(self.places), self.keys
        if keys is None:
            keys = hash_ids(range(position, position + count), settings.seed)
        if self.after is None:
            yield Updates.erasing(keys, len(settings.columns)), np.zeros(count)
        for image, step in ((self.before, DELETE), (self.after, STEPS[op])):
            if image is not None:
                steps = np.full(count, step, np.int8)
                yield Updates(keys, image.labels, steps, image.matrix), image.times


class _Names(NamedTuple):
    """Where the file keeps one image."""

    label: str
    features: FeatureColumns
    time: str | None


class RowReader:
    """`remedies` adds, by cause, the way out that suits the command."""

    def __init__(
        self,
        table: Table,
        settings: Settings,
        roles: Roles,
        remedies: dict[str, str],
        source: Input | None = None,
    ) -> None:
        _check_op(roles, settings)
        if "op" in table.names and any(name.startswith("features.") for name in table.names):
            raise SketchfitError(
                f'{table.name} holds update messages, whose "op" would be ignored; give one row '
                "on each line and use --op, or publish the messages with any Kafka producer"
            )
        self.census, self._census_taker = Census(), CensusTaker(settings.features)
        self._table, self._settings, self._roles = table, settings, roles
        self._remedies = remedies
        self._encoder = Encoder(settings.features)
        self._id = roles.id and table.column(roles.id, "the id")
        self._after = self._before = None
        try:
            if settings.kind.is_linear or roles.op != "delete":
                self._after = self._names("")
            if settings.kind.is_linear and roles.op == "update":
                self._before = self._names(BEFORE)
        except SketchfitError as error:
            is_change = settings.kind.is_linear and roles.op in ("update", "delete")
            raise SketchfitError(f"{error}{NEEDS_OLD_ROW * is_change}") from None
        self._filter = RowFilter(table, source if self._after else None)
        if self._before and self._filter.columns:
            raise SketchfitError(
                "with input.where, a row may enter or leave by an update; send the old rows with "
                '--op delete, then the new ones, or use updates = "upserts"'
            )

    def rows(self, skip: int = 0) -> Iterator[Rows]:
        images = [names for names in (self._after, self._before) if names]
        numbers = [name for each in images for name in each.features.numbers]
        texts = [n for each in images for n in (each.label, each.time, *each.features.texts) if n]
        texts += self._filter.columns.values()
        chunks = self._table.chunks([*dict.fromkeys(numbers)], [*dict.fromkeys(texts)], self._id)
        with closing(ahead(chunks, _CHUNKS_AHEAD)) as coming:
            for chunk, names in (part for whole in coming for part in self._parts(whole)):
                if skip:
                    count = len(chunk.places)
                    chunk, skip = chunk.where(np.arange(count) >= skip), max(skip - count, 0)
                if chunk.places:
                    yield self._rows(chunk, names)

    def _parts(self, chunk: Chunk) -> list[tuple[Chunk, _Names | None]]:
        """The rows that count. Under upserts the others are deletes, which have no names."""
        if self._after is None or not (left_out := self._left_out(chunk, self._after)).any():
            return [(chunk, self._after)]
        kind = self._settings.kind
        if kind.is_linear:
            return [(chunk.where(~left_out), self._after)]
        keys = self._rows(chunk, None).keys
        assert keys is not None
        standing = kind.surviving(keys, np.where(left_out, DELETE, INSERT))
        return [(chunk.where(left_out), None), (chunk.where(standing), self._after)]

    def _left_out(self, chunk: Chunk, names: _Names) -> Flags:
        left_out = self._filter.left_out(chunk)
        if self._roles.skip_unlabelled:
            left_out |= parsed(chunk.texts[names.label], self._is_no_label, np.bool_)
        return left_out

    def _rows(self, chunk: Chunk, names: _Names | None) -> Rows:
        faults, keys = Faults(len(chunk.places)), None
        if chunk.ids is not None:
            keys, given = hashed(chunk.ids, self._settings.seed, faults)
            faults.mark(~given, RowError("missing_id", "the id is null or missing"))
        tally = Tally()
        after = names and self._image(chunk, names, faults, tally)
        usual = (name for name in self._table.names if 2 * tally.missing[name] < tally.rows)
        self.census += self._census_taker.take(tally, dict.fromkeys(usual))
        before = self._before and self._image(chunk, self._before, faults, None)
        for row, error in faults.errors():
            raise self._table.error(chunk.places[row], self._worded(error))
        deciding = self._filter.deciding(chunk)
        return Rows(chunk.places, chunk.ids, keys, after, before, deciding, chunk.share_read)

    def _names(self, prefix: str) -> _Names:
        table, roles = self._table, self._roles
        whose = "the old " if prefix else "the "
        label = table.column(f"{prefix}{roles.label}", whose + "label")
        features = {
            feature: table.column(prefix + feature.name, whose + "feature")
            for feature in self._present(prefix)
        }
        if label in features.values():
            raise SketchfitError(f"{quoted(label)} is the label, so it cannot be a feature too")
        time = roles.time and (
            table.find(prefix + roles.time) or table.column(roles.time, "the time")
        )
        return _Names(label, FeatureColumns(table, features), time)

    def _present(self, prefix: str) -> Sequence[Feature]:
        """With cell updates, another file may hold a row's other columns."""
        table, features = self._table, self._settings.features
        if not self._settings.kind.adds_cells:
            return features
        absent = [each.name for each in features if table.find(prefix + each.name) is None]
        if len(absent) == len(features) and self._roles.op == "add":
            raise SketchfitError(
                f"{table.name} has none of the features, such as {quoted(absent[0])}"
            )
        if absent:
            listed = ", ".join(map(quoted, absent[:5])) + (", ..." if absent[5:] else "")
            table.notes.append(f"{table.name} has no column {listed}; those cells are left alone")
        return [each for each in features if each.name not in absent]

    def _image(self, chunk: Chunk, names: _Names, faults: Faults, tally: Tally | None) -> Image:
        parse = label_parser(self._roles.positive, names.label)
        labels = labels_in(
            chunk.texts[names.label],
            lambda each: parse(None if self._is_no_label(each) else each),
            faults,
        )
        times = None
        if names.time:
            times = times_in(chunk.texts[names.time], faults, any_unit=True)
            problem = f"the time {quoted(names.time)} is missing"
            faults.mark(np.isnan(times), RowError("needs_time", problem))
            if times.max() < 2 * DAY_SECONDS and _DAYS_NOTE not in self._table.notes:
                self._table.notes.append(_DAYS_NOTE)
        features, additive = names.features.of(chunk), self._roles.op == "add"
        matrix = self._encoder.encode(
            features, faults, absent_is_zero=True, additive=additive, tally=tally
        )
        return Image(labels, features, matrix, times)

    def _is_no_label(self, value: object) -> bool:
        """With `positive`, any other value is 0. "None" may well be such a value, but not NA."""
        if not isinstance(value, str):
            return value is None
        text = folded(value)
        return text in MISSING and text not in ("none", folded(str(self._roles.positive)))

    def _worded(self, error: RowError) -> str:
        problem = str(error).replace("with `positive`", "with --positive")
        if error.cause == "missing_label":
            return f"{problem}; complete the row, or leave such rows out with --skip-unlabelled"
        if remedy := self._remedies.get(error.cause):
            return f"{problem.removesuffix('; send it, or give it a fill value')}; {remedy}"
        return problem


def _check_op(roles: Roles, settings: Settings) -> None:
    kind = settings.kind
    if not kind.is_linear and roles.id is None:
        raise SketchfitError("upserts replace rows by their ids; name that column with --id")
    if roles.op != "insert" and roles.id is None:
        raise SketchfitError(f"--op {roles.op} needs --id, the column that names each row")
    if roles.op == "update" and roles.skip_unlabelled and kind.is_linear:
        raise SketchfitError(
            "--op update needs both labels of every row, so it cannot skip unlabelled ones; "
            'send the old rows with --op delete, then the new ones, or use updates = "upserts"'
        )
    if roles.op == "add" and not kind.adds_cells:
        raise SketchfitError('--op add needs a sketch with updates = "cells"')
    if roles.op == "upsert" and kind.is_linear:
        raise SketchfitError('--op upsert needs a sketch with updates = "upserts"')
