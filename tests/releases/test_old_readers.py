"""Applications that still run an earlier release read today's models, or refuse them."""

import json

import pytest

from sketchfit import Feature, Sketch
from sketchfit_kafka.client.models import ModelMessage, encode_model
from tests.cli.running import CITIES, accounts
from tests.releases import objects
from tests.releases.application import scored_by
from tests.releases.release import FIRST, every_format_2_release


def published(*models):
    return [encode_model(ModelMessage.of(each, "churn", 1, {})) for each in models]


def test_format_1_scores_as_it_does_today_and_format_2_is_refused(tmp_path):
    rows, sketch = accounts(), Sketch(["visits", "spend", Feature("city", values=CITIES[:2])])
    sketch.insert(rows, "churned")
    linear, curved = sketch.solve(), sketch.solve(curves=True)
    scores, refusal = scored_by(FIRST.unpack(tmp_path), rows, published(linear, curved))
    assert json.loads(scores) == pytest.approx(linear.probabilities(rows).tolist())
    assert "format 2; upgrade" in refusal


@every_format_2_release
def test_formats_1_and_2_score_as_they_do_today(release, tmp_path):
    models = [objects.sketch().solve(), objects.upserts_sketch().solve(), objects.curved_model()]
    assert models[-1].curves and models[-1].crosses
    answers = scored_by(release.unpack(tmp_path), objects.ROWS.tolist(), published(*models))
    for model, scores in zip(models, answers, strict=True):
        assert json.loads(scores) == pytest.approx(model.probabilities(objects.ROWS).tolist())
