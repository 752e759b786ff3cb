"""Keeping the log short: a lasting fault is logged when it starts and ends, and a recurring one once an hour."""

import logging
import time


class FaultLog:
    def __init__(self, log: logging.Logger, subject: str) -> None:
        self._log, self._subject = log, subject
        self._said: set[str] = set()
        self.trouble: str | None = None

    def warn(self, trouble: str) -> None:
        self.trouble = trouble
        # A cause whose wording keeps changing must not flood the log either.
        if trouble not in self._said and len(self._said) < 3:
            self._said.add(trouble)
            self._log.warning("%s: %s", self._subject, trouble)

    def clear(self, relief: str) -> None:
        if self.trouble is not None:
            self._log.info("%s: %s", self._subject, relief)
        self.trouble = None
        self._said.clear()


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
