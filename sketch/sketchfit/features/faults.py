"""Which rows of a table cannot be used, and why."""

from collections.abc import Callable, Iterator

import numpy as np

from sketchfit.errors import RowError
from sketchfit.utils.arrays import Flags, Integers

Reason = RowError | Callable[[int], RowError]


class TableError(RowError):
    """A bad value in a table, at the zero-based `row`."""

    def __init__(self, error: RowError, row: int) -> None:
        super().__init__(error.cause, error.problem, error.remedy)
        self.row = row


class Faults:
    """A stage marks its bad rows here and goes on with the rest. A row keeps its first mark.

    A reason may be a function of the row, so that its text is made only when needed.
    """

    def __init__(self, count: int) -> None:
        self._reasons: list[Reason] = []
        self._reason_of = np.full(count, -1, np.int32)

    def __bool__(self) -> bool:
        return bool(self._reasons)

    @property
    def count(self) -> int:
        """The number of rows, good and bad."""
        return len(self._reason_of)

    @property
    def marked(self) -> Flags:
        return self._reason_of >= 0

    def mark(self, rows: Flags | Integers | int, reason: Reason) -> None:
        places = np.array([rows]) if isinstance(rows, int | np.integer) else rows
        places = places.nonzero()[0] if places.dtype == np.bool_ else places
        if len(places) and len(fresh := places[self._reason_of[places] < 0]):
            self._reason_of[fresh] = len(self._reasons)
            # A traceback would keep the whole batch alive for as long as the rejection.
            is_error = isinstance(reason, RowError)
            self._reasons.append(reason.with_traceback(None) if is_error else reason)  # type: ignore[union-attr]

    def absorb(
        self,
        part: "Faults",
        rows: Integers,
        reword: Callable[[RowError, int], RowError] = lambda error, _: error,
    ) -> None:
        """Copy the marks of a table whose rows are these `rows` of ours, in rising order."""
        if part:
            self.mark(
                rows[part.marked],
                lambda row: reword(part.error(int(rows.searchsorted(row))), row),
            )

    def error(self, row: int) -> RowError:
        reason = self._reasons[self._reason_of[row]]
        return reason if isinstance(reason, RowError) else reason(row)

    def errors(self) -> Iterator[tuple[int, RowError]]:
        return ((row, self.error(row)) for row in np.flatnonzero(self.marked).tolist())

    def raise_first(self) -> None:
        """For a table that is taken whole or not at all."""
        for row, error in self.errors() if self else ():
            raise TableError(error, row)
