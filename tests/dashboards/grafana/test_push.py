"""`grafana push`, against a stand-in written from the documentation of Grafana's HTTP API."""

import base64
import json
import os
import re
import ssl
import threading
from contextlib import contextmanager
from copy import deepcopy
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from pumpscope.errors import PumpscopeError
from pumpscope_dashboards.grafana.provisioning import Influx
from pumpscope_dashboards.grafana.push import push
from tests.support.grafana import BOARDS, provisioned
from tests.support.mosquitto import make_certificate
from tests.support.programs import free_port, pumpscope

LOGINS = {"Bearer glsa_admin": "Admin", "Bearer glsa_viewer": "Viewer"}
LOGINS["Basic " + base64.b64encode("admin:пароль".encode()).decode()] = "Admin"
RULE_KEYS = {"uid", "title", "condition", "data", "for", "noDataState", "execErrState", "folderUID", "ruleGroup"}
INFLUX = Influx("http://db:8086", "plant", "grafana")


class Grafana:
    def __init__(self):
        self.sources, self.folders, self.boards, self.groups = {}, {}, {}, {}
        self.locked = set()

    def answer(self, method, path, body, headers):
        match method, path.split("/"):
            case "GET", ["datasources", "uid", uid] if uid in self.sources:
                return 200, {key: value for key, value in self.sources[uid].items() if key != "secureJsonData"}
            case "POST", ["datasources"]:
                if any(body["name"] == one["name"] for one in self.sources.values()):
                    return 409, {"message": "data source with the same name already exists"}
                self.sources[body["uid"]] = body
                return 200, {"message": "Datasource added"}
            case "PUT", ["datasources", "uid", uid] if uid in self.sources:
                # Secrets that are not sent are kept; all else is replaced.
                self.sources[uid] = {"secureJsonData": self.sources[uid].get("secureJsonData"), **body}
                return 200, {"message": "Datasource updated"}
            case "GET", ["folders"]:
                return 200, [*self.folders.values()]
            case "GET", ["folders", uid] if uid in self.folders:
                return 200, self.folders[uid]
            case "POST", ["folders"]:
                if body["uid"] in self.folders:
                    return 409, {"message": "a folder with the same uid already exists"}
                self.folders[body["uid"]] = body
                return 200, body
            case "POST", ["dashboards", "db"] if body["folderUid"] in self.folders:
                if body["dashboard"]["uid"] in self.boards and not body.get("overwrite"):
                    return 412, {"message": "The dashboard has been changed by someone else"}
                self.boards[body["dashboard"]["uid"]] = body["folderUid"], body["dashboard"]
                return 200, {"status": "success"}
            case "GET", ["v1", "provisioning", "folder", folder, "rule-groups", name] if (folder, name) in self.groups:
                return 200, {"title": name, "folderUid": folder, "interval": 60, "rules": self.groups[folder, name]}
            case "PUT", ["v1", "provisioning", "folder", folder, "rule-groups", group] if folder in self.folders:
                if body["interval"] % 10 or any(RULE_KEYS - rule.keys() for rule in body["rules"]):
                    return 400, {"message": "invalid alert rule"}
                self.groups[folder, group] = body["rules"]
                self.locked = set() if "X-Disable-Provenance" in headers else {rule["uid"] for rule in body["rules"]}
                return 200, body
        return 404, {"message": "Not found"}


@contextmanager
def serving(grafana, tls=None):
    """Under /grafana, to which /moved redirects. Elsewhere it answers as a proxy's login page does."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "null")
            role, route = LOGINS.get(self.headers["Authorization"]), re.fullmatch("/grafana/api/(.*)", self.path)
            if not route:
                status, answer = 301 if self.path.startswith("/grafana/moved") else 200, None
            elif role != "Admin":
                status, answer = (403, {"message": "Permission denied"}) if role else (401, {"message": "Unauthorized"})
            else:
                status, answer = grafana.answer(self.command, route[1], body, self.headers)
            self.send_response(status)
            if status == 301:
                self.send_header("Location", self.path.replace("/moved", ""))
            self.end_headers()
            self.wfile.write(b"<html>Log in</html>" if answer is None else json.dumps(answer).encode())

        do_POST = do_PUT = do_GET

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http{'s' if tls else ''}://127.0.0.1:{server.server_port}/grafana"
        server.shutdown()


@pytest.fixture(autouse=True)
def logged_in(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("PUMPSCOPE_GRAFANA_TOKEN", "glsa_admin")


def test_it_sends_what_export_writes_and_may_be_repeated(tmp_path):
    grafana = Grafana()
    (tmp_path / "password").write_text("пароль\n", "utf-8")
    login = {"TOKEN": "", "USER": "admin", "PASSWORD_FILE": str(tmp_path / "password"), "INFLUX_PASSWORD": "read-only"}
    env = os.environ | {f"PUMPSCOPE_GRAFANA_{name}": value for name, value in login.items()}
    with serving(grafana) as url:
        done = pumpscope("grafana", "push", url + "/", "--influx", "http://influxdb:8086", env=env)
        assert done.returncode == 0 and f"Fleet: {url}/d/pumpscope-fleet" in done.stdout
        assert grafana.boards == {board["uid"]: ("pumpscope", board) for board in BOARDS.values()}
        (source,) = provisioned("datasources")["datasources"]
        assert grafana.sources == {source["uid"]: source | {"secureJsonData": {"basicAuthPassword": "read-only"}}}
        place = {"folderUID": "pumpscope", "ruleGroup": "pumpscope"}
        rules = [rule | place for rule in provisioned("alerting")["groups"][0]["rules"]]
        assert grafana.groups == {("pumpscope", "pumpscope"): rules}

        first = deepcopy(vars(grafana))
        grafana.boards["pumpscope-pump"] = "pumpscope", {"title": "Edited"}
        push(url, None, None, print)
        assert vars(grafana) == first


def test_it_keeps_what_was_set_in_grafana():
    grafana = Grafana()
    grafana.folders["abc"] = {"uid": "abc", "title": "Pumpscope"}
    own = {"name": "Ours", "basicAuth": True, "basicAuthUser": "me", "secureJsonData": {"basicAuthPassword": "kept"}}
    grafana.sources["pumpscope-influxdb"] = {**own, "url": "http://old", "jsonData": {"tlsAuthWithCACert": True}}
    with serving(grafana) as url:
        push(url, INFLUX, None, print)
    (source,) = grafana.sources.values()
    assert own.items() <= source.items() and source["url"] == INFLUX.url
    assert source["jsonData"]["tlsAuthWithCACert"] and source["jsonData"]["dbName"] == "plant"
    assert {*grafana.folders} == {folder for folder, _ in grafana.boards.values()} == {"abc"}


def test_a_rule_can_be_paused_in_grafana_and_a_push_keeps_that_and_the_user_s_own_rules():
    grafana, told = Grafana(), []
    with serving(grafana) as url:
        push(url, INFLUX, None, print)
        assert not grafana.locked
        zone, silent = rules = grafana.groups["pumpscope", "pumpscope"]
        rules.append(zone | {"uid": "copy", "title": "Ours"})
        zone["for"], silent["isPaused"] = "9h", True
        push(url, None, None, told.append)
    assert [(rule["uid"], rule["for"], rule["isPaused"]) for rule in grafana.groups["pumpscope", "pumpscope"]] == [
        ("pumpscope-out-of-zone", "1m", False),
        ("pumpscope-silent", "1m", True),
        ("copy", "1m", False),
    ]
    assert told[-1].endswith("fallen silent (paused)")


@pytest.mark.parametrize(
    ("token", "path", "influx", "told"),
    [
        ("", "", INFLUX, "set PUMPSCOPE_GRAFANA_TOKEN, or"),
        ("glsa_wrong", "", INFLUX, "refuses these credentials"),
        ("glsa_a\nb", "", INFLUX, "must be one line"),
        ("glsa_viewer", "", INFLUX, r"refuses the data source \(403\): Permission denied"),
        ("glsa_admin", "/login", INFLUX, "does not answer as Grafana does"),
        ("glsa_admin", "/moved", INFLUX, "redirects elsewhere"),
        ("glsa_admin", "", None, "has no data source pumpscope-influxdb; give --influx"),
        ("glsa_admin", "?key=glsa_admin", INFLUX, "no credentials or query"),
    ],
)
def test_a_fault_is_told_and_changes_nothing(monkeypatch, token, path, influx, told):
    monkeypatch.setenv("PUMPSCOPE_GRAFANA_TOKEN", token)
    grafana = Grafana()
    with serving(grafana) as url, pytest.raises(PumpscopeError, match=told) as error:
        push(url + path, influx, None, print)
    assert "glsa_" not in str(error.value) and not any(vars(grafana).values())


def test_a_grafana_that_is_down_or_untrusted_is_told(tmp_path):
    with pytest.raises(PumpscopeError, match="cannot be reached"):
        push(f"http://127.0.0.1:{free_port()}", INFLUX, None, print)
    grafana, tls = Grafana(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    certificate, key = make_certificate(tmp_path)
    tls.load_cert_chain(certificate, key)
    with serving(grafana, tls) as url:
        with pytest.raises(PumpscopeError, match="not trusted"):
            push(url, INFLUX, None, print)
        push(url, INFLUX, str(certificate), print)
    assert len(grafana.boards) == len(BOARDS)
