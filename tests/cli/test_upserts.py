"""The file commands with `updates = "upserts"`."""

import re
from datetime import datetime

import pytest

from sketchfit import Sketch
from sketchfit.errors import SketchfitError
from sketchfit.storage import saved
from sketchfit_kafka import UpdateWriter
from tests.cli.running import (
    accounts,
    assert_same,
    fitted,
    refusal,
    run,
    settings_file,
    without,
    write,
)

ROWS = without(accounts(3000), "city")
CHANGED = [row | {"spend": row["spend"] + 1, "churned": 1 - row["churned"]} for row in ROWS[:500]]
TABLE = CHANGED + ROWS[500:]
FEATURES = ["visits", "spend"]
FLAGS = ("--updates", "upserts", "--size", 1024)
ROLES = ("--label", "churned", "--id", "id")


@pytest.fixture
def sketch(tmp_path):
    def save(name, rows, *flags):
        fitted(write(tmp_path / name, rows), *FLAGS, *flags)
        return tmp_path / f"{name}.sketch"

    return save


@pytest.mark.parametrize("suffix", ["csv", "jsonl", "parquet"])
def test_the_last_row_of_each_id_counts(sketch, suffix):
    expected = Sketch(FEATURES, updates="upserts", size=1024)
    expected.upsert(TABLE, "churned", ids="id")
    found = saved.load(sketch(f"log.{suffix}", ROWS + CHANGED))
    assert_same(found, saved.from_bytes(expected.to_bytes()))


def test_a_row_that_loses_its_label_leaves_until_it_has_one_again(sketch):
    unlabelled = [row | {"churned": None, "spend": None} for row in ROWS[:900]]
    log = sketch("log.csv", ROWS + unlabelled + CHANGED, "--skip-unlabelled")
    assert_same(saved.load(log), saved.load(sketch("table.csv", CHANGED + ROWS[900:])))


def test_disjoint_tables_merge_and_nothing_else_combines(sketch, tmp_path):
    north, south = sketch("north.csv", ROWS[:1000]), sketch("south.csv", ROWS[1000:])
    whole, out = sketch("all.csv", ROWS), tmp_path / "out"
    assert "share no id" in refusal("merge", north, whole, "-o", out)
    assert "cannot be subtracted" in refusal("subtract", whole, north, "-o", out)
    assert not out.exists()
    assert "of about" in run("merge", north, south, "-o", out).stderr
    assert (
        int(re.search(r"compared (\d+)", run("diff", out, whole).stdout.replace(",", ""))[1]) > 500
    )
    differences = run("diff", whole, sketch("new.csv", TABLE), status=1).stdout
    assert "'spend'" in differences and "buckets" not in differences


def test_counts_are_called_estimates_only_once_rows_are_dropped(sketch):
    assert re.search(r"rows +about \d", run("inspect", sketch("all.csv", ROWS)).stdout)
    assert re.search(r"rows +about \d", run("solve", sketch("all.csv", ROWS)).stdout)
    assert re.search(r"rows +90, of", run("inspect", sketch("few.csv", ROWS[:90])).stdout)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--updates upserts", "--id"),
        ("--updates upserts --id id --op delete", "cannot hold deletes"),
        ("--updates upserts --id id --op add", '"cells"'),
        ("--updates upserts --id id --method paper --expected-rows 9", "old row"),
        ("--id id --op upsert", '"upserts"'),
        ("--id id --op update", '"upserts"'),
    ],
)
def test_what_has_no_meaning_is_refused(tmp_path, flags, words):
    path = write(tmp_path / "a.csv", ROWS[:50])
    assert words in refusal(
        "fit", path, "--label", "churned", "--features", "visits", *flags.split()
    )


def test_fit_leaves_out_the_rows_that_the_service_would(sketch, tmp_path):
    rows = [row | {"country": "DE", "gone": False} for row in ROWS]
    rows += [row | {"country": "US"} for row in rows[:300]]
    rows += [row | {"gone": True, "churned": None} for row in rows[300:600]]
    source = {"format": "flat", "label": "churned", "where": {"country": ["DE", "FR"]}}
    source |= {"updates": "upserts", "delete_when": {"gone": True}}
    settings = settings_file(tmp_path / "c.toml", FEATURES, **source)
    found = sketch("log.csv", rows, "--config", settings)
    assert_same(saved.load(found), saved.load(sketch("table.csv", ROWS[600:])))


FLAT = {"format": "flat", "label": "churned", "id": "id"}


@pytest.mark.parametrize(
    "source", [{}, FLAT | {"row": "data", "where": {"shop": 7}}], ids=["json", "envelope"]
)
def test_a_service_follows_a_saved_sketch_with_what_is_sent(deploy, sketch, tmp_path, source):
    history = sketch("history.csv", ROWS[:2000])
    settings = {"input": {"updates": "upserts", **source}, "sketch": {"start_from": history.name}}
    service = deploy(FEATURES, partitions=0, **settings)
    sent = write(tmp_path / "new.csv", [row | {"shop": 7} for row in CHANGED + ROWS[1500:]])
    done = run("send", service.path, sent, *ROLES)
    assert "Sent 2,000 upserts" in done.stdout and "compacted" in done.stderr
    assert "no key" in refusal("send", service.path, sent, *ROLES, "--arrow")
    service.start()
    erased = write(tmp_path / "erased.csv", [{"id": row["id"]} for row in ROWS[400:700]])
    assert "300 deletes" in run("send", service.path, erased, "--id", "id", "--op", "delete").stdout
    service.caught_up()
    assert not service.rejected()
    service.assert_holds(saved.load(sketch("table.csv", TABLE[:400] + TABLE[700:])))


def test_a_service_follows_the_writer(deploy, sketch, bootstrap_servers):
    service = deploy(FEATURES, input={"updates": "upserts"})
    service.start()
    with UpdateWriter(bootstrap_servers, service.topic) as writer:
        for row in ROWS + CHANGED:
            writer.upsert({name: row[name] for name in FEATURES}, row["churned"], id=row["id"])
        for row in ROWS[400:700]:
            writer.delete(id=row["id"])
    service.caught_up()
    service.assert_holds(saved.load(sketch("table.csv", TABLE[:400] + TABLE[700:])))


@pytest.mark.parametrize("suffix", ["csv", "jsonl", "parquet"])
@pytest.mark.parametrize("when", ["2026-01-02T03:04:05Z", 0, datetime(2026, 1, 2)])
def test_an_empty_list_keeps_the_rows_that_have_no_value(tmp_path, suffix, when):
    when = str(when) if suffix == "jsonl" and when else when
    rows = [row | {"deleted_at": None} for row in ROWS[:50]]
    rows += [row | {"deleted_at": when} for row in ROWS[:8]]
    source = {"updates": "upserts", "format": "flat", "label": "churned"}
    settings = settings_file(tmp_path / "c.toml", FEATURES, **source, where={"deleted_at": []})
    assert fitted(write(tmp_path / f"t.{suffix}", rows), "--config", settings).rows == 42


def test_ids_in_a_set_are_refused_by_name():
    with pytest.raises(SketchfitError, match="in a list or an array, not one set"):
        Sketch(FEATURES, updates="upserts").delete(ids={"a"})
