"""The configs, the compose file, the manifests and the unit under deploy/."""

import json
import os
import re
import runpy
import shlex
import signal
import subprocess
import tomllib

import kubernetes_validate
import pytest
import yaml

from reservoird.cli.support.config_file import load
from tests.support.cli import COMMAND
from tests.support.deploy import DEPLOY, read_yaml, run_tool

CONFIGS = sorted(DEPLOY.rglob("reservoird.yaml"))
KUSTOMIZATIONS = sorted(DEPLOY.rglob("kustomization.yaml"))
UNIT = (DEPLOY / "systemd/reservoird.service").read_text("utf-8")
SERVICES = read_yaml("compose.yaml")["services"]
VOLUME = "/var/lib/reservoird/"


def in_deploy(path):
    return str(path.parent.relative_to(DEPLOY))


@pytest.fixture(params=CONFIGS, ids=in_deploy)
def config(request, monkeypatch):
    monkeypatch.setenv("RESERVOIRD_TOKEN", "demo")
    monkeypatch.delenv("KAFKA_BOOTSTRAP", raising=False)
    return load(request.param)


def test_a_config_loads_and_writes_only_on_the_volume(config, caplog):
    folders = [getattr(part, "dir", None) for part in (config.state, *config.outputs.values())]
    assert all(str(folder).startswith(VOLUME) for folder in folders if folder)
    assert not caplog.get_records("setup")


def test_the_memory_limits_leave_room_for_the_idle_process_and_the_samples(config):
    container = read_yaml("kubernetes/base/deployment.yaml")["spec"]["template"]["spec"]["containers"][0]
    limits = [
        container["resources"]["limits"]["memory"].removesuffix("Mi"),
        SERVICES["reservoird"]["mem_limit"].removesuffix("m"),
        re.search(r"^MemoryMax=(\d+)M$", UNIT, re.MULTILINE)[1],
    ]
    assert min(map(int, limits)) * 2**20 >= 3 * config.limits.read_buffer.count + 200_000_000


def test_compose_publishes_on_loopback_only_and_mounts_what_exists():
    ports = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert ports and all(port.startswith("127.0.0.1:") for port in ports)
    sources = [volume.split(":")[0] for service in SERVICES.values() for volume in service["volumes"]]
    assert all(name in read_yaml("compose.yaml")["volumes"] or (DEPLOY / name).exists() for name in sources)


def test_the_compose_traffic_suits_the_compose_samplers(kafka, workspace):
    traffic = runpy.run_path(str(DEPLOY / "compose/traffic.py"))
    traffic["chance"].seed(1)
    topics = read_yaml("compose/reservoird.yaml")["topics"]
    for topic in topics:
        make, _ = traffic["TOPICS"][topic["name"]]
        topic["name"] = kafka.create_topic()
        kafka.produce(topic["name"], (json.dumps(make()).encode() for _ in range(3000)))
    workspace.run(*topics)
    assert all(workspace.latest(t["name"], sampler).manifest["size"] for t in topics for sampler in t["samplers"])


@pytest.mark.parametrize("path", KUSTOMIZATIONS, ids=in_deploy)
def test_a_kustomization_names_all_its_files_and_they_are_valid(path):
    folder, kustomization = path.parent, read_yaml(path)
    resources = [folder / name for name in kustomization["resources"]]
    patches = [folder / patch["path"] for patch in kustomization.get("patches", ())]
    configs = [folder / name for maker in kustomization.get("configMapGenerator", ()) for name in maker["files"]]
    files = [resource for resource in resources if not (resource / path.name).exists()]
    assert {path, *files, *patches, *configs} == set(folder.glob("*.yaml"))
    for file in files + patches:
        manifest = read_yaml(file)
        if file in patches:  # it leaves these to the base, and the schema requires them
            manifest["spec"]["selector"] = {}
            manifest["spec"]["template"]["spec"].setdefault("containers", [])
        if manifest["kind"] != "ServiceMonitor":  # for which there is no schema
            kubernetes_validate.validate(manifest, "1.31", strict=True)


@pytest.mark.parametrize(("role", "actions"), [("reader", {"Get"}), ("writer", {"Get", "Put", "Delete"})])
def test_a_bucket_policy_grants_only_what_is_needed_where_the_config_writes(role, actions):
    (url,) = (output.url for output in load(DEPLOY / "kubernetes/bucket/reservoird.yaml").outputs.values())
    statements = json.loads((DEPLOY / f"s3/{role}-policy.json").read_bytes())["Statement"]
    assert {each["Resource"]: set(each["Action"]) for each in statements} == {
        f"arn:aws:s3:::{url.bucket}/{url.prefix}/*": {f"s3:{action}Object" for action in actions},
        f"arn:aws:s3:::{url.bucket}": {"s3:ListBucket"},
    }


def test_the_bucket_variant_needs_no_folder_and_its_image_has_the_extras():
    config = load(DEPLOY / "kubernetes/bucket/reservoird.yaml")
    assert config.state.topic and not any(hasattr(output, "dir") for output in config.outputs.values())
    project = tomllib.loads((DEPLOY.parent / "pyproject.toml").read_text("utf-8"))["project"]
    for page in (DEPLOY / "kubernetes/bucket/kustomization.yaml", DEPLOY.parent / "docs/deploy.md"):
        extras = re.search(r"EXTRAS=([\w,]+)", page.read_text("utf-8"))[1].split(",")
        packages = " ".join(package for extra in extras for package in project["optional-dependencies"][extra])
        assert "obstore" in packages and "pyarrow" in packages


def test_the_service_monitor_finds_the_services_port():
    monitor = read_yaml("kubernetes/monitoring/service-monitor.yaml")["spec"]
    service = read_yaml("kubernetes/base/service.yaml")
    assert monitor["selector"]["matchLabels"].items() <= service["metadata"]["labels"].items()
    assert [endpoint["port"] for endpoint in monitor["endpoints"]] == [p["name"] for p in service["spec"]["ports"]]


def test_the_prometheus_rule_holds_the_alerts():
    rule = yaml.safe_load(subprocess.check_output([DEPLOY / "kubernetes/monitoring/rules.sh"]))
    assert rule["spec"] == read_yaml("prometheus/alerts.yaml")


def installed_here(config):
    return UNIT.replace("/opt/reservoird/bin/reservoird", shlex.join(COMMAND)).replace(
        "/etc/reservoird/reservoird.yaml", str(config)
    )


def test_systemd_accepts_the_unit_and_finds_it_hardened(tmp_path):
    unit = tmp_path / "reservoird.service"
    unit.write_text(installed_here(DEPLOY / "systemd/reservoird.yaml"))
    assert unit.name not in run_tool("systemd-analyze", "verify", unit), "it only warns of an unknown setting"
    run_tool("systemd-analyze", "security", "--offline=true", "--threshold=15", unit)  # an exposure of 1.5 in 10


def test_the_units_reload_fails_on_a_bad_file_and_signals_on_a_good_one(tmp_path):
    config = tmp_path / "reservoird.yaml"
    steps = " && ".join(re.findall(r"^ExecReload=(.*)$", installed_here(config), re.MULTILINE))
    good = (DEPLOY / "systemd/reservoird.yaml").read_text("utf-8")
    for text, code, end in [(good.replace("size", "sise"), 2, signal.SIGKILL), (good, 0, signal.SIGHUP)]:
        config.write_text(text)
        with subprocess.Popen(["env", "--default-signal=HUP", "sleep", "600"]) as main:  # even under nohup
            result = subprocess.run(steps, shell=True, env=os.environ | {"MAINPID": str(main.pid)})
            main.kill()
        assert (result.returncode, main.returncode) == (code, -end)
