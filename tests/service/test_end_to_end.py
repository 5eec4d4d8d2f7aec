import json

import pytest

from sketchfit.solver import solve
from tests.support.traffic import Traffic
from tests.support.waiting import eventually


@pytest.mark.parametrize("updates", ["rows", "cells"])
def test_two_copies_share_the_work_and_a_restart_loses_nothing(deploy, updates):
    service, traffic = deploy(input={"updates": updates}, solve={"C": 1.0}), Traffic()
    copies = [service.start(), service.start()]
    eventually(lambda: all(c.get("/metrics")[1].count("lag_messages{") == 2 for c in copies))
    service.send(traffic.mixed(8000, cells=updates == "cells"))
    first = service.caught_up()
    assert all(copy.metric("messages_total") > 1000 for copy in copies)
    assert sum(copy.metric("messages_total") for copy in copies) == 8000
    assert sorted(copy.metric("solver_active") for copy in copies) == [0, 1]
    for copy in copies:
        copy.stop()
        assert copy.process.returncode == 0
        # The first model may be of so few rows that it cannot beat guessing.
        warned = [line for line in copy.output().splitlines() if "WARNING" in line]
        assert all("warns: the model is no better than guessing" in line for line in warned)

    service.send(traffic.mixed(3000, cells=updates == "cells"))
    service.start()
    last = service.caught_up()
    assert (last.rows, last.exact) == (len(traffic.rows), False)
    assert last.version > first.version
    service.assert_holds(traffic.sketch(service.config.settings))


def test_few_rows_give_the_exact_fit_through_the_model_command(deploy):
    service, traffic = deploy(), Traffic()
    assert "no model yet" in service.cli("model", status=2).stderr
    service.send(traffic.mixed(500))
    service.start()
    service.caught_up()
    printed = json.loads(service.cli("model", "--json").stdout)
    expected = solve(traffic.sketch(service.config.settings).snapshot())
    assert printed["exact"] and printed["name"] == service.name
    assert printed["coefficients"] == pytest.approx(expected.coefficients)
    assert sum(printed["offsets"][service.topic].values()) == 500
    assert "intercept" in service.cli("model").stdout


def test_sigterm_commits_what_was_read(deploy):
    service, traffic = deploy(partitions=1, input={"commit_seconds": 3600}), Traffic()
    service.send([*traffic.inserts(300), (0, "not json")])
    copy = service.start("--log-level", "debug")
    copy.wait_until(lambda: "read to the end" in copy.output(), "the input to be read")
    assert service.model() is None
    copy.stop()
    assert copy.process.returncode == 0
    assert service.caught_up().rows == 300
    assert len(service.rejected()) == 1


def test_bad_messages_are_rejected_whole_and_their_neighbours_folded(deploy):
    service, traffic = deploy(partitions=1), Traffic()
    good, before = '"label": 1, "features": {"a": 1}', '{"label": 2, "features": {}}'
    bad = [
        ("bad_json", b"\xffnot json"),
        ("missing_label", b'{"features": {"a": 1}}'),
        ("unknown_feature", b'{"label": 1, "features": {"a": 1, "z": 2}}'),
        ("missing_value", b'{"label": 1, "features": {"a": 1, "b": null}}'),
        ("bad_value", b'{"label": 1, "features": {"a": 1, "b": Infinity}}'),
        ("out_of_range", b'{"label": 1, "features": {"a": 1, "b": 1e999}}'),
        ("unknown_field", f'{{"opp": "delete", {good}}}'.encode()),
        (
            "bad_label",
            f'{{"op": "update", {good}, "before": {before}}}'.encode(),
        ),
    ]
    for _, value in bad:
        service.send([*traffic.inserts(20), ("key", value)], headers={"trace": b"7"})
    copy = service.start()
    assert service.caught_up().rows == 160
    service.assert_holds(traffic.sketch(service.config.settings))
    letters = service.rejected()
    assert [(each.key(), each.value()) for each in letters] == [(b"key", each) for _, each in bad]
    for index, (letter, (cause, _)) in enumerate(zip(letters, bad, strict=True)):
        headers = {name: value.decode() for name, value in letter.headers()}
        assert (headers["trace"], headers["sketchfit.cause"]) == ("7", cause)
        assert headers["sketchfit.topic"] == service.topic
        assert headers["sketchfit.offset"] == str(21 * index + 20)
        assert copy.metric("rejected_total", cause=cause) == 1
