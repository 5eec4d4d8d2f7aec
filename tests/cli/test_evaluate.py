import json

import numpy as np
import pytest
from sklearn.metrics import average_precision_score, log_loss, roc_auc_score

from sketchfit import SketchfitError
from sketchfit_kafka import ModelMessage
from sketchfit_kafka.cli import evaluate
from tests.cli.running import CITIES, accounts, model, refusal, run, write

NEW = accounts(400, seed=1)
LABEL = ("--label", "churned")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("evaluate")
    flags = (*LABEL, "--id", "id", "--category", "city", "--curves", "-C", "auto", "--json")
    printed = run("fit", write(folder / "history.csv", accounts()), *flags).stdout
    (path := folder / "model.json").write_text(printed, encoding="utf-8")
    return path


def assert_figures_of(rows, figures, saved):
    labels = [row["churned"] for row in rows]
    given = labels, ModelMessage.from_json(saved.read_bytes()).probabilities(rows)
    assert (figures["rows"], figures["positives"]) == (len(rows), sum(labels))
    assert [figures[name] for name in ("auc", "average_precision", "log_loss")] == pytest.approx(
        [roc_auc_score(*given), average_precision_score(*given), log_loss(*given)]
    )
    observed = sum(each["share"] * each["observed"] for each in figures["calibration"])
    assert observed == pytest.approx(np.mean(labels), rel=1e-4)


@pytest.mark.parametrize("name", ["new.csv", "new.parquet", "new.jsonl"])
def test_the_figures_are_scikit_learns_for_the_file_and_for_each_segment(saved, tmp_path, name):
    figures = model("evaluate", saved, write(tmp_path / name, NEW), *LABEL, "--by", "city")
    assert_figures_of(NEW, figures, saved)
    assert set(figures["segments"]) == set(CITIES)
    for city, each in figures["segments"].items():
        assert_figures_of([row for row in NEW if row["city"] == city], each, saved)


@pytest.mark.parametrize("name", ["new.csv", "new.parquet"])
def test_a_segment_may_be_a_feature_or_have_one_label(saved, tmp_path, name):
    path = write(tmp_path / name, NEW)
    by_visits = model("evaluate", saved, path, *LABEL, "--by", "visits")["segments"]
    assert set(by_visits) == set(map(str, range(9)))
    by_label = model("evaluate", saved, path, *LABEL, "--by", "churned")["segments"]
    assert by_label["1"]["auc"] is None and by_label["1"]["calibration"][0]["observed"] == 1


def test_the_table_sets_the_file_beside_the_claim(saved, tmp_path):
    rows = [row | {"group": "\x1b[2J"} for row in NEW]
    arguments = ("evaluate", saved, write(tmp_path / "new.csv", rows), *LABEL, "--by", "group")
    *_, ours, claimed, segment = run(*arguments).stdout.splitlines()
    assert f"{model(*arguments)['auc']:.4f}" in ours and segment.startswith(r"group=\x1b[2J")
    assert f"{json.loads(saved.read_text())['held_out_log_loss']:.4f}" in claimed


def test_labels_are_read_as_fit_reads_them(saved, tmp_path):
    rows = [row | {"churned": ["stays", "Left"][row["churned"]]} for row in NEW]
    rows[0] |= {"churned": "NA", "spend": "unknown yet"}
    path = write(tmp_path / "new.csv", rows)
    assert "--skip-unlabelled" in refusal("evaluate", saved, path, *LABEL, "--positive", "left")
    assert "--positive" in refusal("evaluate", saved, path, *LABEL, "--skip-unlabelled")
    figures = model("evaluate", saved, path, *LABEL, "--positive", "left", "--skip-unlabelled")
    assert_figures_of(NEW[1:], figures, saved)


def test_a_bad_row_stops_it_unless_it_is_lenient(saved, tmp_path):
    path = write(tmp_path / "new.csv", [*NEW[:-1], NEW[-1] | {"spend": "lots"}])
    assert all(each in refusal("evaluate", saved, path, *LABEL) for each in ("401", "--lenient"))
    done = run("evaluate", saved, path, *LABEL, "--lenient", "--json")
    assert "Left out 1 bad row" in done.stderr
    assert_figures_of(NEW[:-1], json.loads(done.stdout), saved)


def test_refusals(saved, tmp_path, monkeypatch):
    path = write(tmp_path / "new.csv", NEW)
    assert "--label COL" in refusal("evaluate", saved, path)
    assert "'city'" in refusal("evaluate", saved, path, *LABEL, "--by", "cty")
    monkeypatch.setattr(evaluate, "MOST_SEGMENTS", 100)
    assert "more than 100 values" in refusal("evaluate", saved, path, *LABEL, "--by", "id")
    path.write_text("visits,spend,city,churned\n")
    assert "no labelled rows" in refusal("evaluate", saved, path, *LABEL)


def test_from_json_takes_every_form(saved):
    text = saved.read_text(encoding="utf-8")
    forms = [text.encode(each) for each in ("utf-8", "utf-8-sig", "utf-16")] + [json.loads(text)]
    assert list(map(ModelMessage.from_json, forms)) == [ModelMessage.from_json(text)] * 4
    for wrong in (b"\xff", "{}", "[", None, saved, json.loads(text) | {"format": 99}):
        with pytest.raises(SketchfitError, match=r"not a model message|upgrade"):
            ModelMessage.from_json(wrong)


def test_it_tells_of_unknown_values_reversed_labels_and_the_models_warnings(saved, tmp_path):
    warned = tmp_path / "warned.json"
    warned.write_text(json.dumps(json.loads(saved.read_bytes()) | {"warnings": ["take care"]}))
    path = write(tmp_path / "new.csv", [row | {"city": row["city"].upper()} for row in NEW])
    said = run("evaluate", warned, path, *LABEL, "--positive", "0").stderr
    assert all(each in said for each in ("100% of the rows, 'city'", "wrong way", "take care"))
    assert run("evaluate", saved, write(path, NEW), *LABEL).stderr == ""
