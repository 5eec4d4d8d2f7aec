"""One dimension of a curve or a cross."""

from collections.abc import Sequence
from itertools import pairwise

import msgspec

from sketchfit.errors import SketchfitError, quoted
from sketchfit.features.feature import Feature


class Axis(msgspec.Struct, frozen=True, omit_defaults=True):
    """A number's knots, or some of a category's columns.

    Attributes:
        knots: Rising values of the feature's column, so after any fill, clip and transform.
        columns: Names such as `plan=pro`. A row in none of them gets nothing from the table.
    """

    feature: str
    knots: tuple[float, ...] = ()
    columns: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.knots or not self.columns:
            check_knots(self.feature, self.knots)

    def __len__(self) -> int:
        return len(self.knots or self.columns)

    def fits(self, feature: Feature | None) -> bool:
        return (
            feature is not None
            and feature.is_category != bool(self.knots)
            and len(set(self.columns) & set(feature.columns)) == len(self.columns)
        )


def check_knots(feature: str, knots: Sequence[float]) -> None:
    if len(knots) < 2 or not all(low < high for low, high in pairwise(knots)):
        raise SketchfitError(f"{quoted(feature)} needs two or more knots, in rising order")
