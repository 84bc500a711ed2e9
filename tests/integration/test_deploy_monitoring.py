"""The alerts and the dashboard, against promtool and a real Prometheus that scrapes a real daemon."""

import json
import re
import subprocess
from urllib.error import HTTPError, URLError
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import pytest
import yaml

from reservoird.engine.status import Status
from reservoird.web.metrics import registry_for
from tests.support import ROOT
from tests.support.deploy import DEPLOY, read_yaml, run_tool, tool
from tests.support.offset_gaps import delete_before
from tests.support.ports import free_port
from tests.support.waiting import wait_until
from tests.support.wikipedia_edits import edits
from tests.support.workspace import entry, uniform

RULES = [rule for group in read_yaml("prometheus/alerts.yaml")["groups"] for rule in group["rules"]]
ALERTS = {rule["alert"] for rule in RULES if "alert" in rule}
DASHBOARD = json.loads((DEPLOY / "grafana/dashboard.json").read_text("utf-8"))
TARGETS = [target for panel in DASHBOARD["panels"] for target in panel.get("targets", ())]
DOCS = (ROOT / "docs/monitoring.md").read_text("utf-8")

GROUPING = re.compile(r"\b(?:by|without|on|ignoring|group_left|group_right) \(([^)]*)\)")
# Any word that is no function, operator or duration, so that a mistyped prefix counts as a metric too.
SELECTOR = re.compile(r"(?<![\w.])(?!(?:and|or|unless|bool|offset)\b)([A-Za-z_][\w:]*+)(?!\s*\()(\{[^}]*\})?")


class Prometheus:
    def __init__(self, address):
        self._address = address

    def query(self, expression):
        url = f"http://{self._address}/api/v1/query?{urlencode({'query': expression})}"
        try:
            with build_opener(ProxyHandler({})).open(url, timeout=30) as response:
                return json.load(response)["data"]["result"]
        except HTTPError as error:
            raise AssertionError(f"{expression}: {error.read().decode()}") from None

    def is_ready(self):
        try:
            return self.query("vector(1)")
        except (AssertionError, URLError):
            return False

    def check_names(self, expression, template):
        """Every selector must find series, and they must have every label that is grouped by or shown."""
        self.query(expression)
        selectors = [match[0] for match in SELECTOR.finditer(GROUPING.sub("", expression))]
        assert selectors, expression
        labels = {"pod"}  # which Kubernetes adds
        for selector in selectors:
            found = self.query(selector)
            assert found, f"nothing matches {selector}"
            labels.update(*(series["metric"] for series in found))
        named = re.findall(r"\w+", " ".join(GROUPING.findall(expression)))
        shown = re.findall(r"(?:\$labels\.|\{\{)(\w+)", template)
        assert {*named, *shown} <= labels, expression


@pytest.fixture
def start_prometheus(tmp_path):
    """With the shipped config, made quicker and pointed at one daemon."""
    processes = []

    def start(daemon):
        config, address = read_yaml("prometheus/prometheus.yml"), f"127.0.0.1:{free_port()}"
        config["global"] = {"scrape_interval": "500ms", "evaluation_interval": "500ms"}
        config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
        config["scrape_configs"][0]["static_configs"] = [{"targets": [daemon.address]}]
        (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(config))
        flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=tsdb", f"--web.listen-address={address}"]
        processes.append(subprocess.Popen([tool("prometheus"), *flags], cwd=tmp_path, stdin=subprocess.DEVNULL))
        prometheus = Prometheus(address)
        wait_until(prometheus.is_ready, "Prometheus")
        return prometheus

    yield start
    for process in processes:
        process.kill()
        process.wait()


def as_grafana_sends(expression):
    for name, value in {"job": "reservoird", "topic": ".*", "measure": ".*", "__rate_interval": "5m"}.items():
        expression = expression.replace(f"${name}", value)
    return expression


def test_every_query_runs_on_a_real_daemons_metrics(kafka, workspace, start_daemon, start_prometheus):
    topic = kafka.create_topic()
    large = {"type": "weighted", "size": 10, "weight": "value.amount"}
    measures = {"error_share": "share(value.amount>=5)", "too_far_out": "p99.9(offset)"}
    workspace.run(entry(topic, {"large": large, "all": uniform(20, measures=measures)}))
    kafka.produce(topic, [b'{"amount": 5}'] * 100)
    delete_before(kafka, topic, 40)
    daemon = start_daemon(workspace.config)
    workspace.wait_for_seen(daemon, topic, 60, "large")
    assert daemon.metric("offsets_lost_total") == 40, "the counter must jump before the first scrape"

    prometheus = start_prometheus(daemon)
    wait_until(lambda: prometheus.query("reservoird_ready"), "a scrape")
    kafka.produce(topic, edits(10))  # which have no amount, so that the panel of skips has some
    for expression in [*(as_grafana_sends(t["expr"]) for t in TARGETS), *(r["record"] for r in RULES if "record" in r)]:
        wait_until(lambda expression=expression: prometheus.query(expression), f"data for {expression}")

    def firing():
        return sorted(alert["metric"]["alertname"] for alert in prometheus.query('ALERTS{alertstate="firing"}'))

    wait_until(lambda: len(firing()) > 1, "two alerts")
    assert firing() == ["ReservoirdErrorShareHigh", "ReservoirdRecordsLost"]
    assert run_tool("promtool", "check", "metrics", stdin=daemon.get("/metrics").body.decode()) == ""
    for rule in RULES:
        prometheus.check_names(rule["expr"], " ".join(rule.get("annotations", {}).values()))
    for target in TARGETS:
        prometheus.check_names(as_grafana_sends(target["expr"]), target.get("legendFormat", ""))
    for variable in DASHBOARD["templating"]["list"]:
        if variable["type"] == "query":
            selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
            prometheus.check_names(as_grafana_sends(selector), "{{" + label)


def test_promtool_accepts_the_config_and_the_rules():
    run_tool("promtool", "check", "config", DEPLOY / "prometheus/prometheus.yml")
    assert f"{len(RULES)} rules found" in run_tool("promtool", "check", "rules", DEPLOY / "prometheus/alerts.yaml")


def test_every_alert_fires_in_a_case_and_the_cases_pass():
    cases = read_yaml("prometheus/alerts_test.yaml")["tests"]
    checks = [check for case in cases for check in case.get("alert_rule_test", ())]
    assert {check["alertname"] for check in checks if check.get("exp_alerts")} == ALERTS
    run_tool("promtool", "test", "rules", DEPLOY / "prometheus/alerts_test.yaml")


def test_the_docs_list_exactly_the_alerts():
    assert set(re.findall(r"^\| `(Reservoird\w+)` \| .+ \| .+ \|$", DOCS, re.MULTILINE)) == ALERTS


def test_the_docs_list_exactly_the_metrics():
    families = [family for family in registry_for(Status()).collect() if family.name.startswith("reservoird_")]
    exported = {f.name.removeprefix("reservoird_") + "_total" * (f.type == "counter") for f in families}
    assert set(re.findall(r"^\| `([a-z_]+)` \|", DOCS, re.MULTILINE)) == exported
