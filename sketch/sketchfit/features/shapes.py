"""Where curves and crosses were first defined. A user's pickled model still looks for them here."""

from importlib import import_module


def __getattr__(name: str) -> object:
    return getattr(import_module("sketchfit.terms.tables"), name)
