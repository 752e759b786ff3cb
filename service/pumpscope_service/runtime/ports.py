"""Listening on a port, and the limit on its connections."""

import errno
import ipaddress
import os
import socket
import sys

from pumpscope.errors import PumpscopeError

LOOPBACK = "127.0.0.1"
_MOST_FILES = 8192


def listen(host: str, port: int, option: str) -> socket.socket:
    """A listening socket. Port 0 picks a free one. `option` is the flag that chooses another."""
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=512
        )
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise PumpscopeError(
                f"port {port} is in use; stop what holds it, or choose another with {option}"
            ) from None
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such address"
        raise PumpscopeError(f"cannot listen on {host}, port {port}: {cause}") from None
    # Connections inherit this. Without it a short answer can wait 40 ms for the one before it.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def connection_limit(share: float) -> int:
    """A share of the files that the process may open. The store needs the rest."""
    files = _MOST_FILES
    if sys.platform != "win32":
        import resource

        allowed, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
        files = files if allowed == resource.RLIM_INFINITY else min(allowed, files)
    return int(files * share)
