"""The dashboard and the alerts, in a real Prometheus that scrapes two services."""

import re
import time
import tomllib

import pytest

from tests.deploy.prometheus import Prometheus, instance_of
from tests.deploy.shipped import COMPOSE, DASHBOARD, DEPLOY, PANELS, RULES, selectors_in
from tests.support.processes import Server
from tests.support.service import SKETCHFIT
from tests.support.traffic import Traffic
from tests.support.waiting import eventually

FLIGHTS = tomllib.loads((DEPLOY / "compose" / "flights.toml").read_text())
AWKWARD = ['x"} 1\nsketchfit_ready{name="forged', "back\\slash\\n", "<b>größe</b>\x1b[2J\r\x00"]


@pytest.mark.timeout(600)
def test_two_services_through_a_failover_and_a_halt(deploy, tmp_path):
    flights = deploy(
        FLIGHTS["input"]["features"],
        solve=FLIGHTS["solve"] | {"every_seconds": 1},
        kafka={"session.timeout.ms": 6000},
    )
    unreported = {"name": "unreported", "fill": 0}
    other = deploy([*AWKWARD, unreported], partitions=1, metrics={"max_coefficients": 3})
    copies = [other.start().ready(), flights.start(), flights.start()]
    other.send(Traffic([*AWKWARD, "unreported"]).inserts(300))

    with Prometheus(tmp_path, copies) as prometheus:
        watch = Watch(prometheus, flights)
        watch.until("Copies ready", [2])
        watch.under_load()
        assert 0.2 < watch.panel("Unlisted categories")["origin"] < 0.6  # Newark
        watch.at_rest()
        check_rules(prometheus)
        check_service_picker(prometheus, {flights.name, other.name})
        coefficients = Watch(prometheus, other).at_rest(copies=1, coefficients=3)
        assert coefficients.keys() == {*AWKWARD, "intercept"}

        # Frozen and not killed, so that it comes back with its old figures still in memory.
        former = flights.solver()
        [successor] = set(flights.copies) - {former}
        former.freeze()
        eventually(lambda: successor.metric("solver_active"), 90, "the other copy to take over")
        former.thaw()
        watch.until("Solver", {instance_of(former): 0, instance_of(successor): 1})
        watch.under_load()
        watch.at_rest()
        check_rules(prometheus)
        figures = (
            '{__name__=~"sketchfit_(model_.*|rows|positives|checkpoint_size_bytes)",name="%s"}'
        )
        reported = prometheus.query(f"count by (instance) ({figures % flights.name})")
        assert [labels["instance"] for labels, _ in reported] == [instance_of(successor)]

        check_trouble_is_told(prometheus, other, watch)


class Watch:
    """The dashboard, with one service picked."""

    def __init__(self, prometheus, service):
        self.prometheus, self.service = prometheus, service

    def panel(self, title):
        panel = next(p for p in PANELS if p["title"] == title)
        name = self.service.name
        drawn = (self.prometheus.draw(each, name, now_only=True) for each in panel["targets"])
        return {legend: value for lines in drawn for legend, value in lines.items()}

    def until(self, title, expected):
        """Wait for these values by legend or, given a list, for these values."""

        def is_shown():
            shown = self.panel(title)
            return (list(shown.values()) if isinstance(expected, list) else shown) == expected

        eventually(is_shown, 90, f"{title} to show {expected}", interval=0.5)

    def under_load(self):
        """Compose's feed runs until both copies fold and every query of every panel has data."""
        settings = str(self.service.path)
        arguments = [settings if ".toml" in each else each for each in COMPOSE["feed"]["command"]]
        before = self.panel("Rows").get("all", 0)
        empty = [target for panel in PANELS for target in panel["targets"]]

        def is_busy():
            rates = self.panel("Messages by copy").values()
            is_scored = self.panel("Log loss").get("live, model")
            has_grown = self.panel("Rows").get("all", 0) > before + 1500
            return len(rates) == 2 and all(rates) and is_scored and has_grown

        def has_data():
            empty[:] = [each for each in empty if not self.prometheus.draw(each, self.service.name)]
            return not empty

        feed = Server([*SKETCHFIT, *arguments], self.service.folder / "feed.log")
        try:
            eventually(is_busy, 120, "both copies to fold the feed", interval=0.5)
            eventually(has_data, 30, "every panel to have data", interval=1)
        except AssertionError as error:
            error.add_note(f"{feed.output()}\nNot drawn: {[each['expr'] for each in empty]}")
            raise
        finally:
            feed.stop()

    def at_rest(self, copies=2, coefficients=None):
        """The panels agree with the published model: nothing is doubled, stale or another's."""
        model = self.service.caught_up()
        self.until("Model version", [model.version])
        self.until("Lag", [0])
        self.until("State", {"ready": 0})
        self.until("Copies ready", [copies])
        self.until("Rows", {"all": model.rows, "label 1": model.positives})
        self.until("Class balance", [model.positives / model.rows])
        self.until("Loss over the exact fit's", [model.estimated_loss_ratio])
        ranking = {
            "AUC": model.estimated_auc,
            "average precision": model.estimated_average_precision,
        }
        self.until("Ranking", ranking)
        losses = self.panel("Log loss")
        assert [losses["held out"], losses["guessing"]] == pytest.approx(
            [model.held_out_log_loss, model.base_rate_log_loss]
        )
        gaps = [each.observed - each.predicted for each in model.calibration]
        self.until("Calibration by bin", {str(number): gap for number, gap in enumerate(gaps)})
        self.until("Lag by partition", dict.fromkeys(map(str, self.service.ends()), 0))
        reported = dict(list(model.coefficients.items())[:coefficients])
        self.until("Coefficients", reported | {"intercept": model.intercept})
        earliest = time.time() - model.created.timestamp()
        [age] = self.panel("Model age").values()
        assert earliest - 0.01 <= age <= time.time() - model.created.timestamp() + 0.01
        return self.panel("Coefficients")


def check_rules(prometheus):
    """Every rule evaluates, every selector in one finds series, and none pages."""
    [group] = prometheus.get("rules")["groups"]
    assert [rule["health"] for rule in group["rules"]] == ["ok"] * len(RULES), group
    for rule in RULES:
        assert prometheus.query(rule["expr"]) or "alert" in rule, rule["expr"]
        for selector in map("".join, selectors_in(rule["expr"])):
            query = f"last_over_time({selector}[1m])"
            assert prometheus.query(query), f"{selector} finds nothing"
    eventually(lambda: not prometheus.query('ALERTS{severity="critical"}'), what="no page")


def check_service_picker(prometheus, names):
    [picker] = (each for each in DASHBOARD["templating"]["list"] if each["name"] == "name")
    metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", picker["query"]).groups()
    eventually(lambda: set(prometheus.get(f"label/{label}/values", **{"match[]": metric})) == names)


def check_trouble_is_told(prometheus, troubled, bystander):
    def raised(alert):
        found = eventually(lambda: prometheus.query(f'ALERTS{{alertname="{alert}"}}'), what=alert)
        return [(labels["name"], labels.get("cause")) for labels, _ in found]

    watch = Watch(prometheus, troubled)
    troubled.send([(0, "not json")] * 50)
    assert raised("SketchfitRejectionsRising") == [(troubled.name, None)]
    assert watch.panel("Rejections by cause").keys() == {"bad_json"}
    assert bystander.panel("Rejections by cause") == {"none": 0}

    troubled.send([(0, "not json")] * 500)
    assert raised("SketchfitHalted") == [(troubled.name, "rejection_flood")]
    watch.until("State", {"rejection_flood": 1})
    bystander.until("State", {"ready": 0})

    troubled.copies[0].kill()
    assert raised("SketchfitDown") == [(troubled.name, None)]
    watch.until("Model version", [])
