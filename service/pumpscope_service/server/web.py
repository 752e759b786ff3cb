"""The HTTP server, on a thread of its own, with its access guard."""

import asyncio
import logging
import socket
import threading
from pathlib import Path

import uvicorn
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send
from uvicorn.protocols.http.h11_impl import H11Protocol

from pumpscope.errors import PumpscopeError
from pumpscope.log_throttling import LogThrottle
from pumpscope.secrets import read_secret
from pumpscope.sqlite_files import open_or_replace
from pumpscope_dashboards.access.guard import Guard, host_name, user_of
from pumpscope_dashboards.access.roles import Role
from pumpscope_dashboards.access.users import USERS_FILE, UserDatabase
from pumpscope_service.runtime.ports import LOOPBACK, connection_limit, is_loopback, listen
from pumpscope_service.runtime.settings import WebSettings

_ADMIN_SECRET = "PUMPSCOPE_ADMIN_PASSWORD"


class _LimitedListener(socket.socket):
    """uvicorn would accept connections until the process had no file left."""

    def __init__(self, listener: socket.socket) -> None:
        super().__init__(fileno=listener.detach())
        self._limit, self._log = connection_limit(1 / 4), LogThrottle(logging.getLogger(__name__))
        self._links: list[socket.socket] = []

    def accept(self) -> tuple[socket.socket, object]:
        link, address = super().accept()
        self._links = [other for other in self._links if other.fileno() >= 0]
        if len(self._links) >= self._limit:
            link.close()
            self._log.warn("limit", f"console: refused a client: the limit of {self._limit:,} connections is reached")
            raise ConnectionAbortedError
        self._links.append(link)
        return link, address


class _Http(H11Protocol):
    """A connection that sends no request is closed like one that has gone idle."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.timeout_keep_alive_task = self.loop.call_later(self.timeout_keep_alive, self.timeout_keep_alive_handler)


def _guard(settings: WebSettings, data: Path) -> Guard:
    hosts = set()
    for host in settings.allowed_hosts:
        if (name := host_name(host)) is None:
            raise PumpscopeError(f'--allow-host: "{host}" is not a host name; write it like pumps.example.org')
        hosts.add(name)
    local = is_loopback(settings.host)
    if local and not settings.login and not hosts:
        return Guard()
    users, _ = open_or_replace(data / USERS_FILE, lambda: UserDatabase(data))
    try:
        _ensure_a_way_in(users, data)
    except PumpscopeError:
        users.close()
        raise
    return Guard(users, hosts if hosts or local else None)


def _ensure_a_way_in(users: UserDatabase, data: Path) -> None:
    accounts = users.accounts()
    if any(account.has_password for account in accounts):
        return
    if (password := read_secret(_ADMIN_SECRET)) is not None:
        try:
            users.add("admin", Role.ADMIN, password)
        except PumpscopeError as error:
            raise PumpscopeError(f"{_ADMIN_SECRET}: {error}") from None
    elif not any(account.tokens for account in accounts):
        raise PumpscopeError(
            f"{data}: the console needs a login here, and has no user; add one with"
            f" `pumpscope users add NAME --role admin --data {data}`, or set {_ADMIN_SECRET}_FILE"
        )


class Web:
    """Serves /healthz from the start, so that it can report a store that is down, and `console` once that is set."""

    def __init__(self, port: int, health: ASGIApp, settings: WebSettings, data: Path) -> None:
        self.guard, self._health = _guard(settings, data), health
        try:
            self._listener = _LimitedListener(listen(settings.host, port, "--port"))
        except PumpscopeError:
            self._close_users()
            raise
        self.port: int = self._listener.getsockname()[1]
        host = {"0.0.0.0": LOOPBACK, "": LOOPBACK, "::": "::1"}.get(settings.host, settings.host)
        self.url = f"http://[{host}]:{self.port}" if ":" in host else f"http://{host}:{self.port}"
        self.console: ASGIApp = PlainTextResponse("Pumpscope is starting; /healthz says what it waits for.", 503)
        config = uvicorn.Config(
            self._route,
            interface="asgi3",
            lifespan="off",
            http=_Http,
            loop="asyncio",
            ws="none",
            log_config=None,
            log_level="error",
            access_log=False,
            server_header=False,
            timeout_graceful_shutdown=1,
        )
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._server.run, args=([self._listener],), name="web", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._server.should_exit = True
        self._thread.join(2)
        self._listener.close()
        self._close_users()

    def _close_users(self) -> None:
        if self.guard.users:
            self.guard.users.close()

    async def _route(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["path"] == "/healthz":
            # A probe has no login, and names the host by whatever address it happens to know.
            await self._health(scope, receive, send)
        else:
            await self.guard.serve(self._metrics if scope["path"] == "/metrics" else self.console, scope, receive, send)

    async def _metrics(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = PlainTextResponse("/metrics needs an API token.", 401, {"www-authenticate": "Bearer"})
        await (self._health if user_of(HTTPConnection(scope)) else refusal)(scope, receive, send)
