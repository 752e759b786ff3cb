"""Keeping the log short: a lasting fault is logged when it starts and ends, and a recurring one once an hour."""

import logging
import time


class FaultLog:
    """Logs a lasting fault of one subject when it starts and when it clears. `trouble` is the present fault."""

    def __init__(self, log: logging.Logger, subject: str) -> None:
        self._log, self._subject = log, subject
        self._logged: set[str] = set()
        self.trouble: str | None = None

    def warn(self, trouble: str) -> None:
        self.trouble = trouble
        # A cause whose wording keeps changing must not flood the log either.
        if trouble not in self._logged and len(self._logged) < 3:
            self._logged.add(trouble)
            self._log.warning("%s: %s", self._subject, trouble)

    def clear(self, recovery: str) -> None:
        if self.trouble is not None:
            self._log.info("%s: %s", self._subject, recovery)
        self.trouble = None
        self._logged.clear()


class LogThrottle:
    """Logs each kind of event at most once an hour, with a count of those left out. The kinds must be few."""

    def __init__(self, log: logging.Logger) -> None:
        self._log = log
        self._kinds: dict[str, tuple[float, int]] = {}

    def warn(self, kind: str, message: str) -> None:
        now = time.monotonic()
        quiet_until, skipped = self._kinds.get(kind, (now, 0))
        if now < quiet_until:
            self._kinds[kind] = quiet_until, skipped + 1
        else:
            self._kinds[kind] = now + 3600, 0
            self._log.warning("%s%s", message, f" ({skipped:,} more since this was last logged)" if skipped else "")
