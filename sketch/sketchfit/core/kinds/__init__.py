"""The update kinds. What an update tells about a row decides what a sketch can keep of it."""

from typing import Literal

from sketchfit.core.kinds.base import Kind
from sketchfit.core.kinds.cells import Cells
from sketchfit.core.kinds.rows import Rows
from sketchfit.core.kinds.upserts import Upserts

UpdateKind = Literal["rows", "cells", "upserts"]
KINDS: dict[UpdateKind, Kind] = {"rows": Rows(), "cells": Cells(), "upserts": Upserts()}

__all__ = ["KINDS", "Kind", "UpdateKind"]
