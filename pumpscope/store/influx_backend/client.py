"""Talking to InfluxDB over /write and /query, the two routes that versions 1 and 2 both serve."""

import base64
import json
import os
import re
import ssl
import sys
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from multiprocessing.pool import AsyncResult, ThreadPool
from typing import Any
from urllib.parse import urlsplit

from influxdb_client import InfluxDBClient
from influxdb_client.rest import ApiException
from urllib3.exceptions import HTTPError

from pumpscope.errors import PumpscopeError
from pumpscope.secrets import read_secret
from pumpscope.store.base import StoreUnavailable
from pumpscope.store.influx_backend.escaping import identifier, stored_name

_VARIABLE = "PUMPSCOPE_INFLUX_"
_TIMEOUTS_MS = (5_000, 120_000)
_BODY = 500_000
"""In characters: a body is sent once it is this long. That is some 7,000 readings."""
_AT_ONCE = 3


@dataclass(frozen=True)
class QuerySeries:
    """One series in the answer to an InfluxQL query. A long one arrives as several."""

    tags: dict[str, str]
    columns: list[str]
    values: list[list[Any]]


class _NoBucket(PumpscopeError):
    pass


class _TooLarge(PumpscopeError):
    pass


class InfluxServer:
    def __init__(self, url: str, bucket: str) -> None:
        self.url, self.bucket = _checked_url(url), bucket
        if stored_name(bucket) != bucket or "/" in bucket or not bucket.strip("."):
            raise PumpscopeError("--bucket: use a name with no slash or control character, such as pumpscope")
        token, user, password = (read_secret(_VARIABLE + name) for name in ("TOKEN", "USER", "PASSWORD"))
        self._headers = _authorization(token, user, password)
        self._secrets = [secret for secret in (token, password, *self._headers.values()) if secret]
        self._client = InfluxDBClient(self.url, timeout=_TIMEOUTS_MS, ssl_context=_trust(self.url))
        self._admitted = False
        self._refused_size = sys.maxsize

    def find_bucket(self, create: bool) -> None:
        if re.match(r"v?3\.", version := self._version()):
            raise PumpscopeError(
                f"InfluxDB at {self.url} is version {version[:20]}. Version 3 cannot delete or replace results, "
                "so it is not supported; use version 1 or 2, or leave out --influx"
            )
        try:
            self.query('SELECT "value" FROM "readings" WHERE time = 0')
        except _NoBucket:
            if not create:
                raise
            try:
                self.query(f"CREATE DATABASE {identifier(self.bucket)}")
            except StoreUnavailable:
                raise
            except PumpscopeError:
                raise PumpscopeError(
                    f'InfluxDB at {self.url} has no bucket "{self.bucket}" and does not let Pumpscope make it; '
                    "create it there"
                ) from None
        self._admitted = True

    def write(self, lines: Iterable[str]) -> None:
        """Lines, or runs of them. No two may be of one point: a long write is sent in parts, several at once."""
        bodies = _bodies(lines)
        if len(first := list(islice(bodies, 2))) < 2:
            for body in first:
                self._write(body)
            return
        # Unlike an executor's threads, these do not hold up the process's exit while the server hangs.
        with ThreadPool(_AT_ONCE) as pool:
            sent: deque[AsyncResult[None]] = deque()
            try:
                for body in chain(first, bodies):
                    sent.append(pool.apply_async(self._write, (body,)))
                    if len(sent) > _AT_ONCE:
                        sent.popleft().get()
                while sent:
                    sent.popleft().get()
            except Exception:
                # The caller notes the change once this returns, so nothing may land after that.
                for part in sent:
                    part.wait()
                raise

    def _write(self, body: bytes) -> None:
        """The server, or a proxy before it, may take only small bodies, and does not say how small."""
        if len(body) < self._refused_size or b"\n" not in body:
            try:
                self._post("/write", {"precision": "ms"}, "text/plain; charset=utf-8", body=body)
                return
            except _NoBucket as error:
                # The readings are not at fault, so their sender must keep them.
                raise StoreUnavailable(str(error)) from None
            except _TooLarge:
                if b"\n" not in body:
                    raise
                self._refused_size = min(self._refused_size, len(body))
        lines = body.split(b"\n")
        self._write(b"\n".join(lines[: len(lines) // 2]))
        self._write(b"\n".join(lines[len(lines) // 2 :]))

    def query(self, *statements: str) -> list[QuerySeries]:
        return list(self.stream(*statements))

    def stream(self, *statements: str) -> Iterator[QuerySeries]:
        options = {"epoch": "ms", "chunked": "true"}
        form = [("q", ";".join(statements))]
        answer = self._post("/query", options, "application/x-www-form-urlencoded", post_params=form)
        # Version 2 answers a DELETE that succeeds with an empty body, or with {}.
        if answer.strip() in (b"", b"{}") and all(statement.startswith("DELETE ") for statement in statements):
            return
        unfinished = False
        for line in answer.splitlines() or [b""]:
            for result in self._results(line):
                if "error" in result:
                    raise self._failure(200, str(result["error"]))
                unfinished = result.get("partial", False)
                for series in result.get("series", ()):
                    yield QuerySeries(series.get("tags", {}), series["columns"], series.get("values", []))
        if unfinished:
            raise StoreUnavailable(f"InfluxDB at {self.url} broke off its answer")

    def close(self) -> None:
        self._client.close()

    def _version(self) -> str:
        """What /ping says in its header or its body. Empty if it says nothing, as behind some proxies."""
        try:
            reply = self._client.api_client.call_api(
                "/ping", "GET", header_params=dict(self._headers), _preload_content=False, _return_http_data_only=True
            )
            headers, body = reply.headers, reply.data
        except ApiException as error:
            headers, body = error.headers or {}, b""
        except (HTTPError, OSError) as error:
            raise self._failure(0, str(error)) from None
        with suppress(ValueError, KeyError, TypeError):
            return str(headers.get("X-Influxdb-Version") or json.loads(body)["version"])
        return ""

    def _results(self, line: bytes) -> list[dict[str, Any]]:
        try:
            chunk = json.loads(line)
            return [chunk] if "error" in chunk else list(chunk["results"])
        except (ValueError, KeyError, TypeError):
            raise StoreUnavailable(f"{self.url} does not answer as InfluxDB does; check the address") from None

    def _post(self, route: str, options: dict[str, str], content_type: str, **content: object) -> bytes:
        try:
            reply = self._client.api_client.call_api(
                route,
                "POST",
                query_params=[("db", self.bucket), *options.items()],
                header_params={"Content-Type": content_type, "Accept": "application/json", **self._headers},
                _preload_content=False,
                _return_http_data_only=True,
                **content,
            )
            answer: bytes = reply.data
        except ApiException as error:
            raise self._failure(error.status, _message(error.body or error.reason)) from None
        except (HTTPError, OSError) as error:
            raise self._failure(0, str(error)) from None
        # Only 204 means stored. A proxy's login page is a 200.
        if route == "/write" and reply.status != 204:
            raise StoreUnavailable(f"{self.url} does not answer as InfluxDB does; check the address")
        return answer

    def _failure(self, status: int, cause: str) -> PumpscopeError:
        place = f"InfluxDB at {self.url}"
        if status in (200, 404) and re.search("(database|bucket).* not found|no dbrp", cause):
            return _NoBucket(f'{place} has no bucket "{self.bucket}"')
        # A token or a certificate that runs out later is no fault of the readings, so their sender must keep them.
        shut_out = StoreUnavailable if self._admitted else PumpscopeError
        if "CERTIFICATE_VERIFY_FAILED" in cause:
            return shut_out(
                f"{place}: its certificate is not trusted, or is for another name; "
                f"set {_VARIABLE}CA_FILE to the file of its authority's certificate"
            )
        if status in (401, 403) or "insufficient permissions" in cause:
            return shut_out(
                f'{place} refuses access to "{self.bucket}" with these credentials; '
                f"set {_VARIABLE}TOKEN, or {_VARIABLE}USER and {_VARIABLE}PASSWORD"
            )
        for secret in self._secrets:
            cause = cause.replace(secret, "***")
        cause = " ".join(cause.split())[:300]
        if status == 0:
            return StoreUnavailable(f"{place} cannot be reached: {cause.rpartition('] ')[2]}")
        busy = status == 200 and re.search("timeout|interrupted|closed|disabled|max-concurrent|no space", cause)
        if busy or status in (408, 429) or (status >= 500 and status != 501):
            return StoreUnavailable(f"{place} cannot serve just now ({status}): {cause}")
        if 300 <= status < 400:
            return shut_out(f"{place} answers with a redirect ({status}); give the address of the server itself")
        # Only these find fault with what was sent. A proxy answers 404, say, for a server that it has lost.
        kind = _TooLarge if status == 413 else PumpscopeError if status in (200, 400, 422) else shut_out
        return kind(f"{place} refuses the request ({status}): {cause}")


def _bodies(lines: Iterable[str]) -> Iterator[bytes]:
    waiting, size = [], 0
    for line in lines:
        waiting.append(line)
        if (size := size + len(line)) >= _BODY:
            yield "\n".join(waiting).encode()
            waiting, size = [], 0
    if waiting:
        yield "\n".join(waiting).encode()


def _message(body: bytes | str | None) -> str:
    text = body.decode(errors="replace") if isinstance(body, bytes) else body or ""
    try:
        fields = json.loads(text)
        return str(fields.get("error") or fields["message"])
    except (ValueError, KeyError, AttributeError):
        return text


def _checked_url(url: str) -> str:
    """A faulty address is not repeated in the message, for it may hold a password."""
    if "@" in url or "?" in url:
        raise PumpscopeError(
            f"--influx: leave credentials out of the address; set {_VARIABLE}TOKEN, "
            f"or {_VARIABLE}USER and {_VARIABLE}PASSWORD"
        )
    try:
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return url.rstrip("/")
    except ValueError:
        pass
    raise PumpscopeError("--influx: give an address such as http://127.0.0.1:8086")


def _authorization(token: str | None, user: str | None, password: str | None) -> dict[str, str]:
    if token and (user or password):
        raise PumpscopeError(f"set either {_VARIABLE}TOKEN, or {_VARIABLE}USER and {_VARIABLE}PASSWORD, not both")
    if token:
        if not (token.isascii() and token.isprintable()):
            raise PumpscopeError(f"{_VARIABLE}TOKEN: must be one line of ASCII text")
        return {"Authorization": f"Token {token.strip()}"}
    if user and password:
        return {"Authorization": "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()}
    if user or password:
        raise PumpscopeError(f"set both {_VARIABLE}USER and {_VARIABLE}PASSWORD")
    return {}


def _trust(url: str) -> ssl.SSLContext | None:
    """The authority is given as PEM text or as a file's path. With none, the system's are trusted."""
    if urlsplit(url).scheme != "https":
        return None
    name = f"{_VARIABLE}CA"
    authority = read_secret(name)
    try:
        if authority and "-----BEGIN" not in authority and name in os.environ:
            return ssl.create_default_context(cafile=authority)
        return ssl.create_default_context(cadata=authority and authority.encode("ascii", "ignore").decode())
    except (OSError, ValueError):
        raise PumpscopeError(f"{name}: no certificate in PEM form is found there") from None
