import os

import httpx
import pytest
from typer.testing import CliRunner

from pumpscope.errors import PumpscopeError
from pumpscope.store import open_store
from pumpscope.store.maintenance.backup import back_up, restore
from pumpscope_dashboards.access.users import UserDatabase
from pumpscope_service.cli import app
from pumpscope_service.runtime.settings import Settings, WebSettings
from pumpscope_service.server.service import Service
from tests.support.live import level_station, station_text
from tests.support.programs import PUMPSCOPE, free_port, running, wait_until

PASSWORD = "correct horse"


@pytest.fixture
def users(tmp_path):
    def run(*words, password=None):
        arguments = ["users", *words, "--data", str(tmp_path / "data")]
        done = CliRunner().invoke(app, arguments, env={"PUMPSCOPE_USER_PASSWORD": password}, catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.output.strip()

    return run


@pytest.mark.slow
def test_users_are_kept_and_backed_up(users, tmp_path):
    users("add", "maria", "--role", "operator", password="the first one")
    users("password", "maria", password=PASSWORD)
    users("role", "maria", "admin")
    users("add", "prometheus", "--no-password")
    users("add", "omar", "--no-password")
    users("remove", "omar")
    old, token = users("token", "prometheus", "old"), users("token", "prometheus", "new")
    users("revoke", "prometheus", "old")
    assert users("list").split() == ["maria", "admin", "password", "prometheus", "viewer", "token", "new"]
    with open_store(tmp_path / "data") as store:
        back_up(store, tmp_path / "backup.zip")
    restore(tmp_path / "backup.zip", tmp_path / "restored", None, None, False)
    with UserDatabase(tmp_path / "restored") as history:
        assert history.log_in("maria", PASSWORD)
        assert (history.by_token(old), history.by_token(token).name) == (None, "prometheus")


@pytest.mark.parametrize(
    ("words", "password", "message"),
    [
        (["add", "omar"], None, "no terminal to ask"),
        (["add", "omar"], "short", "needs from 10"),
        (["add", "MARIA", "--no-password"], None, "already has the user"),
        (["add", "<b>", "--no-password"], None, "cannot be a user's name"),
        (["remove", "marie"], None, 'did you mean "maria"'),
        (["revoke", "maria", "none"], None, "has no token"),
    ],
)
def test_a_mistake_gets_one_message(users, words, password, message):
    users("add", "maria", "--no-password")
    with pytest.raises(PumpscopeError, match=message):
        users(*words, password=password)


@pytest.mark.servers
@pytest.mark.parametrize(
    ("web", "message"),
    [
        (WebSettings("0.0.0.0"), "pumpscope users add"),
        (WebSettings(login=True), "pumpscope users add"),
        (WebSettings(allowed_hosts=["pumps.example.org"]), "pumpscope users add"),
        (WebSettings(allowed_hosts=["https://pumps.example.org/"]), "is not a host name"),
    ],
)
def test_the_service_does_not_start_with_no_way_to_log_in(tmp_path, web, message):
    with pytest.raises(PumpscopeError, match=message), Service(Settings([level_station()], tmp_path, web=web)):
        pass


@pytest.mark.slow
def test_serve_makes_its_first_admin_from_a_secret_and_guards_all_but_health(users, tmp_path):
    (tmp_path / "north.toml").write_text(station_text())
    (tmp_path / "secret").write_text(PASSWORD + "\n")
    port, log = free_port(), tmp_path / "log"
    serve = ["serve", tmp_path / "north.toml", "--data", tmp_path / "data", "--port", port, "--mqtt-port", 0]
    secret = os.environ | {"PUMPSCOPE_ADMIN_PASSWORD_FILE": str(tmp_path / "secret")}
    with (
        running([*PUMPSCOPE, *serve, "--host", "127.0.0.1", "--allow-host", "pumps.example.org"], log, env=secret),
        httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=60) as client,
    ):
        wait_until(lambda: "Console:" in log.read_text(), "the service")
        wait_until(lambda: client.get("/healthz", headers={"host": "probe"}).status_code == 200, "health")
        assert [client.get(path).status_code for path in ("/", "/metrics", "/api/v1/fleet")] == [200, 401, 401]
        token = {"authorization": f"Bearer {users('token', 'admin', 'prometheus')}"}
        assert "pumpscope_job_seconds" in client.get("/metrics", headers=token).text
        assert client.get("/metrics", headers=token | {"host": "other.example"}).status_code == 403
        assert client.post("/api/v1/session", json={"name": "admin", "password": PASSWORD}).json()["role"] == "admin"
        assert client.get("/api/v1/fleet", headers=token | {"host": "pumps.example.org"}).status_code == 200
    assert PASSWORD not in log.read_text()
