"""What every request must pass: the host that it names, where it comes from, and who makes it."""

import ipaddress
import re
from collections.abc import Collection
from dataclasses import dataclass

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pumpscope.errors import PumpscopeError
from pumpscope_dashboards.access.roles import Role, User
from pumpscope_dashboards.access.users import UserDatabase

COOKIE = "pumpscope_session"
LOCAL_USER = User("local", Role.ADMIN)
"""Whoever sits at a console that needs no login."""

_HEADERS = {
    "content-security-policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self';"
        " base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cross-origin-resource-policy": "same-origin",
    "cache-control": "no-store",
}
_PROXY_HEADERS = ("forwarded", "x-forwarded-for", "x-forwarded-host", "x-real-ip")
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+?)\.?)(?::\d*)?", re.ASCII)


def host_name(host: str) -> str | None:
    """The name or address in a Host header, without its port."""
    match = _HOST.fullmatch(host.lower())
    return match and (match[1] or match[2])


def _is_local(name: str) -> bool:
    try:
        address = ipaddress.ip_address(name)
    except ValueError:
        return name == "localhost"
    return address.is_loopback


def user_of(request: HTTPConnection) -> User | None:
    """Who makes a request that has passed the guard."""
    user: User | None = request.scope["user"]
    return user


@dataclass(frozen=True)
class Guard:
    users: UserDatabase | None = None
    """None where no login is needed."""
    hosts: Collection[str] | None = ()
    """The names that the service answers to, beside those of loopback. None is any."""

    async def serve(self, app: ASGIApp, scope: Scope, receive: Receive, send: Send) -> None:
        """Refuse a request, or hand it to `app` with its user noted. Each route says which role it needs."""

        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        request = HTTPConnection(scope)
        if refusal := self._refusal(request):
            app = JSONResponse({"detail": refusal}, 403)
        elif self.users is None:
            scope["user"] = LOCAL_USER
        else:
            try:
                scope["user"] = await run_in_threadpool(_identify, self.users, request)
            except PumpscopeError:
                app = JSONResponse({"detail": "The file of users cannot be read; try `pumpscope users list`."}, 503)
        await app(scope, receive, with_headers)

    def _refusal(self, request: HTTPConnection) -> str | None:
        headers = request.headers
        name = host_name(headers.get("host", ""))
        if name is None or not (self.hosts is None or _is_local(name) or name in self.hosts):
            return "Pumpscope does not answer to this host name; allow it with `serve --allow-host NAME`."
        if self.users is None and any(header in headers for header in _PROXY_HEADERS):
            return "Behind a proxy Pumpscope needs a login; start it with `serve --login`."
        if request.scope["method"] not in ("GET", "HEAD") and self._is_cross_site(request):
            return "Another site may not make changes here."
        return None

    def _is_cross_site(self, request: HTTPConnection) -> bool:
        """A browser sends Origin with every write, and Sec-Fetch-Site to HTTPS and loopback. Programs send neither."""
        if site := request.headers.get("sec-fetch-site"):
            return site not in ("same-origin", "none")
        if (origin := request.headers.get("origin")) is None:
            return False
        host = origin.partition("://")[2].lower()
        # A proxy may have put its own Host in place of the browser's.
        return host != request.headers["host"].lower() and host not in (self.hosts or ())


def _identify(users: UserDatabase, request: HTTPConnection) -> User | None:
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return users.by_token(token.strip())
    return users.by_session(request.cookies[COOKIE]) if COOKIE in request.cookies else None
