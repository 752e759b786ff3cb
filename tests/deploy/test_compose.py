"""docker-compose.yml, with no Docker: its form, and its commands run as processes on loopback."""

import getpass
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from http.client import HTTPConnection
from pathlib import Path

import pytest
import yaml

from pumpscope.readings import DAY, MINUTE
from tests.support.grafana import provisioned
from tests.support.influx import Influx
from tests.support.live import get, now
from tests.support.programs import PUMPSCOPE, free_port, listening, pumpscope, require, running, wait_until

pytestmark = pytest.mark.servers

ROOT = Path(__file__).resolve().parents[2]
DOCKERFILE = (ROOT / "Dockerfile").read_text()


def compose(**variables):
    text = (ROOT / "docker-compose.yml").read_text()
    return yaml.safe_load(re.sub(r"\$\{(\w+):-(.*?)\}", lambda match: variables.get(match[1], match[2]), text))


def mounts(service):
    """The source of each of a service's volumes, by its path in the container."""
    return {target: source for source, target, *_ in (volume.split(":") for volume in service["volumes"])}


class Container:
    """A service's settings, with paths and addresses turned into this machine's. `ports` has each port's stand-in."""

    def __init__(self, service, folder, ports=None):
        self.service = service
        paths = {"/opt/pumpscope": ROOT / "deploy" / "compose"}
        for target, source in mounts(service).items():
            paths[target] = ROOT / source if source.startswith((".", "/")) else folder / source
            if not paths[target].exists():
                paths[target].mkdir(parents=True)
        self.swaps = {**paths, "0.0.0.0": "127.0.0.1", "//mosquitto:": "//127.0.0.1:", "//influxdb:": "//127.0.0.1:"}
        self.swaps |= ports or {}

    def native(self, text):
        return re.sub("|".join(map(re.escape, self.swaps)), lambda match: str(self.swaps[match[0]]), text)

    def command(self):
        return [self.native(word) for word in shlex.split(self.service["command"])]

    def options(self):
        variables = {name: self.native(value) for name, value in self.service.get("environment", {}).items()}
        return {"env": os.environ | variables, "cwd": self.native(self.service.get("working_dir", "/data"))}

    def healthy(self):
        kind, *words = map(self.native, self.service["healthcheck"]["test"])
        command = ["sh", "-c", *words] if kind == "CMD-SHELL" else [sys.executable, *words[1:]]
        return subprocess.run(command, capture_output=True).returncode == 0


def make_secrets(services, folder):
    container = Container(services["secrets"], folder)
    (folder / "handed").mkdir(exist_ok=True)
    for target, source in mounts(container.service).items():
        if target.startswith("/handed/") and not (folder / target[1:]).exists():
            (folder / target[1:]).symlink_to(folder / source)
    container.swaps["/handed"] = folder / "handed"
    script = container.native(container.service["entrypoint"][1])
    done = subprocess.run(
        [sys.executable, script, *container.command()], capture_output=True, text=True, **container.options()
    )
    return done, {f"{path.parent.name}/{path.name}": path.read_text() for path in folder.glob("*-secrets/*")}


def test_it_follows_the_compose_schema():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", "docker-compose.yml"]
    done = subprocess.run(check, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_every_container_is_pinned_checked_unprivileged_and_on_loopback():
    file = compose()
    images = re.findall(r"^FROM (\S+)", DOCKERFILE, re.M)
    for name, service in file["services"].items():
        images += [service["image"]] if "image" in service else []
        user = service["user"] if "image" in service else re.search(r"^USER (\d+)", DOCKERFILE, re.M)[1]
        assert int(user.split(":")[0]) > 0
        assert "healthcheck" in service or name == "secrets"
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        for target, source in mounts(service).items():
            assert (ROOT / source).exists() if source.startswith(".") else source in file["volumes"]
            if "build" in service and source in file["volumes"] and target != "/secrets":
                assert f" {target}" in DOCKERFILE, "the volume would belong to root"
        for variable in service.get("environment", ()):
            assert variable.endswith("_FILE") or not re.search("PASSWORD|TOKEN|KEY", variable)
    assert all(re.search(r":\d+\.\d+\.\d+", image) for image in images)


def test_a_clone_made_on_windows_keeps_its_line_endings(tmp_path):
    git = [require("git"), "-c", "core.autocrlf=true", "-C", tmp_path]
    shutil.copytree(ROOT / "deploy", tmp_path / "deploy", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / ".gitattributes", tmp_path)
    for words in (["init"], ["add", "."], ["checkout-index", "--all", "--prefix=clone/"]):
        subprocess.run([*git, *words], check=True, capture_output=True)
    files = [path for path in (tmp_path / "clone").rglob("*") if path.is_file()]
    assert len(files) > 5 and [path for path in files if b"\r" in path.read_bytes()] == []


def test_the_image_is_given_all_that_the_wheel_is_made_of():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needed = {*project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"], project["project"]["readme"]}
    needed |= set(re.findall(r"/source/(\S+)", (ROOT / "Dockerfile").read_text()))
    assert needed <= set(re.findall("^!(.*)", (ROOT / ".dockerignore").read_text(), re.M))


def test_grafana_finds_its_files_and_its_data_source(tmp_path):
    services = compose()["services"]
    grafana, (source,) = Container(services["grafana"], tmp_path), provisioned("datasources")["datasources"]
    (provider,) = provisioned("dashboards")["providers"]
    home = Path(grafana.native(grafana.service["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]))
    assert home.is_file() and home.parent == Path(grafana.native(provider["options"]["path"]))
    assert f"--influx {source['url']} --bucket {source['jsonData']['dbName']}" in services["service"]["command"]
    secret = grafana.service["environment"][source["secureJsonData"]["basicAuthPassword"][1:] + "__FILE"]
    script = (ROOT / "deploy" / "compose" / "influxdb" / "start.sh").read_text()
    assert f"add_login {source['basicAuthUser']} {secret.removeprefix('/secrets/')} " in script


def test_secrets_are_made_once_and_reach_those_who_name_them(tmp_path):
    services = compose()["services"]
    (tmp_path / "one" / "service-secrets").mkdir(parents=True)
    (tmp_path / "one" / "service-secrets" / "influxdb-token").write_text("the operator's")
    _, first = make_secrets(services, tmp_path / "one")
    for service in services.values():
        for name in re.findall(r"/secrets/([\w-]+)", str(service.get("environment"))):
            assert len(first[f"{mounts(service)['/secrets']}/{name}"].strip()) >= 32
    assert first["influxdb-secrets/influxdb-service"] == first["service-secrets/influxdb-service"]
    assert [name for name in first if name.endswith("influxdb-token")] == ["influxdb-secrets/influxdb-token"]
    assert first["influxdb-secrets/influxdb-reader"] == first["grafana-secrets/influxdb-reader"]
    assert not {*first.values()} & {*make_secrets(services, tmp_path / "another")[1].values()}

    _, later = make_secrets(compose(PUMPSCOPE_STATIONS="riverside.toml shaft.toml")["services"], tmp_path / "one")
    assert later.pop("mosquitto-secrets/logins") == (
        first.pop("mosquitto-secrets/logins") + "shaft:" + later.pop("mosquitto-secrets/station-shaft")
    )
    assert later == first
    done, _ = make_secrets(compose(PUMPSCOPE_STATIONS="absent.toml")["services"], tmp_path / "one")
    assert done.returncode == 1 and done.stderr.startswith("absent.toml")


@pytest.mark.parametrize("failing", ["", "setup", "create"])
def test_influxdb_is_set_up_whatever_a_failed_start_left(tmp_path, failing):
    services = compose()["services"]
    _, secrets = make_secrets(services, tmp_path)
    port, tools = free_port(), tmp_path / "tools"
    container = Container(services["influxdb"], tmp_path, {"8086": port, "/entrypoint.sh": tools / "entrypoint"})
    shipped, container.swaps["/pumpscope"] = container.swaps["/pumpscope"], tools
    tools.mkdir()
    # With no run bit.
    (tools / "start.sh").write_text(container.native((shipped / "start.sh").read_text()))
    for name in ("influx", "entrypoint"):
        (tools / name).write_text(f'#!/bin/sh\nexec {sys.executable} {Path(__file__).with_name("influx2.py")} "$@"\n')
        (tools / name).chmod(0o755)
    state, configs = tmp_path / "state.json", tmp_path / "influx-configs"
    state.write_text(json.dumps({"token": None, "logins": {}, "failing": failing}))
    configs.write_text("[default]")
    path = os.pathsep.join([str(tools), str(Path(require("curl")).parent), os.environ["PATH"]])
    variables = {"PATH": path, "STATE": str(state), "INFLUX_CONFIGS_PATH": str(configs)}

    def healthy():
        check = map(container.native, container.service["healthcheck"]["test"][1:])
        return subprocess.run([*check], env=variables).returncode == 0

    for _ in ("first start", "restart"):
        assert not healthy()
        with running(map(container.native, container.service["entrypoint"]), tmp_path / "log", env=variables):
            wait_until(healthy, "InfluxDB's logins")
            made = json.loads(state.read_text())
            for fault in ({"logins": made["logins"] | {"grafana": ["another", []]}}, {"error": "database not found"}):
                state.write_text(json.dumps(made | fault))
                assert not healthy()
            state.write_text(json.dumps(made))
        user = services["service"]["environment"]["PUMPSCOPE_INFLUX_USER"]
        assert made["logins"] == {
            "grafana": [secrets["grafana-secrets/influxdb-reader"].strip(), ["read b1"]],
            user: [secrets["service-secrets/influxdb-service"].strip(), ["read b1", "write b1"]],
        }


def native_mosquitto(service, folder, port):
    """Its start script and configuration, differing only in their paths, the listener's address and the user."""
    container, config = Container(service, folder), folder / "config"
    shipped, container.swaps["/mosquitto/config"] = container.swaps["/mosquitto/config"], config
    container.swaps["listener 1883"] = f"user {getpass.getuser()}\nlistener {port} 127.0.0.1"
    config.mkdir()
    for path in shipped.iterdir():
        (config / path.name).write_text(container.native(path.read_text()))
    path = os.pathsep.join([str(Path(require("mosquitto")).parent), os.environ["PATH"]])
    return running(map(container.native, service["command"]), folder / "mosquitto.log", env={"PATH": path})


def log_in(port, password):
    connection = HTTPConnection("127.0.0.1", port, timeout=30)
    body = json.dumps({"name": "admin", "password": password})
    connection.request("POST", "/api/v1/session", body, {"Content-Type": "application/json"})
    status = connection.getresponse().status
    connection.close()
    return status


def test_the_demo_agent_s_readings_reach_influxdb_through_the_commands_as_written(tmp_path):
    services = compose(PUMPSCOPE_DEMO_DAYS="1")["services"]
    _, secrets = make_secrets(services, tmp_path)
    with ExitStack() as stack:
        influx = stack.enter_context(Influx(tmp_path / "influx"))
        mqtt, web = free_port(), free_port()
        ports = {"1883": mqtt, "8080": web, "8086": influx.port}
        stack.enter_context(native_mosquitto(services["mosquitto"], tmp_path, mqtt))
        wait_until(lambda: listening(mqtt), "Mosquitto")
        service, agent = (Container(services[name], tmp_path, ports) for name in ("service", "demo-agent"))
        assert not service.healthy() and not agent.healthy()
        stack.enter_context(running([*PUMPSCOPE, *service.command()], tmp_path / "service.log", **service.options()))
        wait_until(lambda: get(web, "/healthz")[0] == 200, "the service")
        assert service.healthy()

        def ask(query):
            return [row for series in influx.query("pumpscope", query) for row in series["values"]]

        def run_agent():
            started = now()
            with running([*PUMPSCOPE, *agent.command()], tmp_path / "agent.log", **agent.options()) as process:
                wait_until(lambda: ask(f'SELECT "value" FROM "readings" WHERE time > {started + 500}ms'), "a poll")
                wait_until(lambda: ask('SELECT count("value") FROM "readings"')[0][1] > 70_000, "the history")
                assert agent.healthy()
            assert process.returncode == 0
            return started

        started = run_agent()
        history = f'SELECT count("value") FROM "readings" WHERE "tag" = \'LT01\' AND time < {started - MINUTE}ms'
        count = ask(history)[0][1]
        assert 0.99 < count / (DAY / 20_000) <= 1
        run_agent()
        assert ask(history)[0][1] == count, "a restart must not send a second history"

        assert ask('SELECT "alive" FROM "health"') and ask('SELECT "head_m" FROM "design"')
        assert get(web, "/api/v1/stations")[0] == 401
        assert [log_in(web, word) for word in ("admin", secrets["service-secrets/console-admin"].strip())] == [401, 200]
        nobody = ["--broker", f"mqtt://127.0.0.1:{mqtt}", "--spool", tmp_path / "nobody"]
        examples = ROOT / "pumpscope" / "examples"
        done = pumpscope("edge", examples / "riverside.toml", "--replay", examples / "riverside.csv.gz", *nobody)
        assert done.returncode == 1 and "refuse" in done.stderr


def test_simulate_names_the_examples(tmp_path):
    done = pumpscope("simulate", "riversde", "--broker", f"mqtt://127.0.0.1:{free_port()}", "--spool", tmp_path)
    assert done.returncode == 1 and "riverside" in done.stderr
