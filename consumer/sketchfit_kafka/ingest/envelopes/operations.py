"""What insert, update, delete and add do under each update kind, in messages and files alike."""

from typing import ClassVar, NamedTuple

import numpy as np

from sketchfit.core.settings import UpdateKind
from sketchfit.core.updates import ADD, DELETE, INSERT
from sketchfit.utils.arrays import Flags, Integers

UPDATE = 2  # the other ops have the codes of the steps that they become
OPS = {"insert": INSERT, "update": UPDATE, "delete": DELETE, "add": ADD}


class Effects(NamedTuple):
    """What each of some ops does to the sketch."""

    steps: Integers  # how the row that comes with the op is folded: INSERT, DELETE or ADD
    subtracts_old: Flags  # the old version of the row comes too, and is deleted first
    erases: Flags  # the op removes a row by its id alone, so no row needs to come with it


class RowOperations:
    """`updates = "rows"`. No row can be looked up by id, so a change must bring the old row."""

    names: ClassVar[tuple[str, ...]] = ("insert", "update", "delete")

    def effects(self, ops: Integers) -> Effects:
        is_update = ops == UPDATE
        steps = np.where(is_update, np.int8(INSERT), ops)
        return Effects(steps, is_update, self.erased(ops == DELETE))

    def erased(self, is_gone: Flags) -> Flags:
        """Of the rows that are deleted or filtered out, those that their id alone can remove."""
        return np.zeros_like(is_gone)

    def needs_id(self, ops: Integers) -> Flags:
        return np.asarray(ops != INSERT)


class CellOperations(RowOperations):
    """`updates = "cells"`. As for rows, and single cells can be added to."""

    names = (*RowOperations.names, "add")


class UpsertOperations(RowOperations):
    """`updates = "upserts"`. A new row replaces the one with its id, so no old row is needed."""

    names = (*RowOperations.names, "upsert")

    def effects(self, ops: Integers) -> Effects:
        return super().effects(ops)._replace(subtracts_old=np.zeros(len(ops), np.bool_))

    def erased(self, is_gone: Flags) -> Flags:
        return is_gone

    def needs_id(self, ops: Integers) -> Flags:
        return np.ones(len(ops), np.bool_)


OPERATIONS: dict[UpdateKind, RowOperations] = {
    "rows": RowOperations(),
    "cells": CellOperations(),
    "upserts": UpsertOperations(),
}


def setting_for(op: str) -> str:
    """The setting that allows this op, for an error to name."""
    kind = next(kind for kind, operations in OPERATIONS.items() if op in operations.names)
    return f'updates = "{kind}"'
