"""From a sketch's snapshot to a model."""

from sketchfit.solver.additive.warm_start import Memory
from sketchfit.solver.diagnostics.complexity import complexity_lower_bound
from sketchfit.solver.estimators.weighted import WeightedRows, weighted_rows
from sketchfit.solver.fit import solve
from sketchfit.solver.options import SolveOptions

__all__ = [
    "Memory",
    "SolveOptions",
    "WeightedRows",
    "complexity_lower_bound",
    "solve",
    "weighted_rows",
]
