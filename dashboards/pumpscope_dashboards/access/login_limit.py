"""The limit on attempts to log in."""

import ipaddress
import math
import threading
import time
from collections.abc import Callable

from pumpscope_dashboards.access.users import name_key

WINDOW = 15 * 60.0
_MOST_AT_ONE_NAME, _MOST_FROM_ONE_ADDRESS, _MOST_FROM_ANYWHERE = 5, 30, 50


def _network(address: str) -> str:
    """One machine may hold a whole /64 of IPv6 addresses."""
    try:
        parsed = ipaddress.IPv6Address(address)
    except ValueError:
        return address
    return str(parsed.ipv4_mapped or ipaddress.IPv6Network((int(parsed), 64), strict=False))


class Attempts:
    """Counts recent logins. The tightest limit is per name and address, so a stranger cannot lock an operator out."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._lock = clock, threading.Lock()
        self._made: list[tuple[float, str, str]] = []

    def begin(self, name: str, address: str) -> int:
        """Count an attempt and give 0, or give the seconds to wait. It counts at once, since many may come together."""
        name, address, now = name_key(name), _network(address), self._clock()
        with self._lock:
            made = self._made = [attempt for attempt in self._made if attempt[0] > now - WINDOW]
            limits = (
                ([at for at, who, where in made if (who, where) == (name, address)], _MOST_AT_ONE_NAME),
                ([at for at, _, where in made if where == address], _MOST_FROM_ONE_ADDRESS),
                ([at for at, who, _ in made if who == name], _MOST_FROM_ANYWHERE),
            )
            if waits := [times[-most] + WINDOW - now for times, most in limits if len(times) >= most]:
                return math.ceil(max(waits))
            made.append((now, name, address))
            return 0

    def succeeded(self, name: str, address: str) -> None:
        with self._lock:
            self._made = [attempt for attempt in self._made if attempt[1:] != (name_key(name), _network(address))]
