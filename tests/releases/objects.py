"""Run as a module, it saves what a user's program might: `FOLDER/NAME.joblib` for each object.

`FOLDER/probabilities.json` holds what each model and classifier then predicted for `ROWS`.
"""

import json
import sys
from datetime import UTC, datetime
from pathlib import Path

import joblib
import msgspec
import numpy as np

from sketchfit import Feature, Model, Sketch
from sketchfit.sklearn import SketchClassifier
from sketchfit_kafka import ModelMessage

IDS = np.arange(120)
ROWS = np.column_stack([IDS * 37 % 101 / 25, IDS % 3])
LABELS = (IDS * 37 % 101 + IDS * 11 % 60 > 80) * 1
# A bend in the first column, which the second column reverses, and some noise.
CURVED_LABELS = ((np.abs(ROWS[:, 0] - 2) > 1) ^ (IDS % 3 == 0) ^ (IDS % 13 == 0)) * 1
FEATURES = Feature("x", transform="log1p"), Feature("plan", values=("0", "1"))


def sketch() -> Sketch:
    made = Sketch(FEATURES, size=256)
    made.insert(ROWS, LABELS, ids=IDS)
    return made


def classifier() -> SketchClassifier:
    return SketchClassifier(size=256).fit(ROWS, LABELS)


def upserts_sketch() -> Sketch:
    made = Sketch(FEATURES, size=256, updates="upserts")
    made.upsert(ROWS, 1 - LABELS, ids=IDS)
    made.upsert(ROWS, LABELS, ids=IDS)
    made.delete(ids=IDS[:10])
    return made


def curved_model() -> Model:
    made = Sketch(FEATURES, size=256)
    made.insert(ROWS, CURVED_LABELS, ids=IDS)
    return made.solve(curves=["x"], crosses=[("x", "plan")], C=1)


def curved_classifier() -> SketchClassifier:
    made = SketchClassifier(size=256, curves=["x0"], crosses=[("x0", "x1")])
    return made.fit(ROWS, CURVED_LABELS)


def probabilities(predictor: Model | SketchClassifier) -> list[float]:
    if isinstance(predictor, Model):
        return predictor.probabilities(ROWS).tolist()
    return predictor.predict_proba(ROWS)[:, 1].tolist()


def _message(model: Model) -> ModelMessage:
    window = {"start": "2026-01-01T00:00:00Z", "end": "2026-01-02T00:00:00Z"}
    published = {"name": "churn", "version": 3, "created": datetime.now(UTC), "window": window}
    placed = {"format": 2 if model.curves else 1, "offsets": {"input": {0: 120}}}
    return msgspec.convert(msgspec.to_builtins(model) | published | placed, ModelMessage)


def _save(folder: Path) -> None:
    linear, curved = sketch().solve(), curved_model()
    predictors = {
        "model": linear,
        "message": _message(linear),
        "classifier": classifier(),
        "curved-model": curved,
        "curved-message": _message(curved),
        "curved-classifier": curved_classifier(),
    }
    figures = {name: probabilities(each) for name, each in predictors.items()}
    (folder / "probabilities.json").write_text(json.dumps(figures))
    sketches = {"sketch": sketch(), "upserts-sketch": upserts_sketch()}
    for name, each in (predictors | sketches).items():
        joblib.dump(each, folder / f"{name}.joblib")


if __name__ == "__main__":
    _save(Path(sys.argv[1]))
