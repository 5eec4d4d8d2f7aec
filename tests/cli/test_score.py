import csv
import io

import numpy as np
import pandas as pd
import pytest

from sketchfit_kafka.client.models import ModelMessage
from tests.cli.running import accounts, refusal, run, without, write

FLAGS = ("--label", "churned", "--id", "id", "--category", "city", "--json")


def model_file(folder, *flags):
    printed = run("fit", write(folder / "history.csv", accounts()), *FLAGS, *flags).stdout
    (path := folder / "model.json").write_text(printed, encoding="utf-8")
    return path


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return model_file(tmp_path_factory.mktemp("score"), "--curves")


def table_of(done):
    return pd.read_csv(io.StringIO(done.stdout))


@pytest.mark.parametrize("name", ["new.csv", "new.parquet", "new.jsonl"])
def test_each_row_gets_its_probability_in_order(saved, tmp_path, name):
    rows = without(accounts(150, seed=1), "churned")
    rows[3]["city"] = "Atlantis"
    scores = table_of(run("score", saved, write(tmp_path / name, rows)))
    assert list(scores) == ["probability"]
    expected = ModelMessage.from_json(saved.read_bytes()).probabilities(rows)
    assert scores.probability.to_numpy() == pytest.approx(expected, rel=1e-9)


def test_kept_columns_stay_text(saved, tmp_path):
    ids = ["007", "=1+1", "@SUM(A1)", "-3", 'a,"b"\nc', "+cmd|x", "x;=1"]
    rows = [row | {"id": id} for row, id in zip(accounts(7), ids, strict=True)]
    done = run("score", saved, write(tmp_path / "new.csv", rows), "--keep", "id", "--keep", "city")
    heading, *lines = csv.reader(io.StringIO(done.stdout))
    assert heading == ["id", "city", "probability"]
    assert [line[0] for line in lines] == [
        f"'{id}" if id in ("=1+1", "@SUM(A1)", "+cmd|x") else id for id in ids
    ]
    assert [line[1] for line in lines] == [row["city"] for row in rows]


def test_a_bad_row_stops_it_or_keeps_its_line(saved, tmp_path):
    rows = accounts(5)
    rows[1]["spend"], rows[3]["visits"] = None, "many"
    path = write(tmp_path / "new.csv", rows)
    assert "new.csv, line 3: feature 'spend' is missing" in refusal("score", saved, path)
    done = run("score", saved, path, "--lenient")
    assert np.isnan(table_of(done).probability).tolist() == [False, True, False, True, False]
    assert "Left 2 rows unscored" in done.stderr


def test_an_ignored_feature_need_not_be_in_the_file(tmp_path):
    sketch, saved = tmp_path / "all.sketch", tmp_path / "model.json"
    model_file(tmp_path, "--save", sketch)
    saved.write_bytes(run("solve", sketch, "--ignore", "spend", "--json").stdout_bytes)
    rows = without(accounts(), "spend")
    scores = table_of(run("score", saved, write(tmp_path / "new.csv", rows)))
    expected = ModelMessage.from_json(saved.read_bytes()).probabilities(pd.DataFrame(rows))
    assert scores.probability.to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig"])
def test_a_model_saved_on_windows_and_rows_from_a_pipe(saved, tmp_path, encoding):
    (theirs := tmp_path / "model.txt").write_text(saved.read_text("utf-8"), encoding=encoding)
    path = write(tmp_path / "new.csv", accounts())
    piped = run("score", theirs, "-", stdin=path.read_bytes())
    assert piped.stdout == run("score", saved, path).stdout


def test_what_is_no_model_is_refused(saved, tmp_path):
    path, wrong = write(tmp_path / "new.csv", without(accounts(), "spend")), tmp_path / "wrong"
    assert "no column 'spend'" in refusal("score", saved, path)
    assert "cannot read" in refusal("score", wrong, path)
    assert "neither" in refusal("score", path, saved)
    whole = saved.read_bytes()
    for content in (b"", whole[:-20], whole * 2):
        wrong.write_bytes(content)
        assert "save one model" in refusal("score", wrong, path)
    model_file(tmp_path, "--save", wrong)
    assert "is a sketch" in refusal("score", wrong, path)
