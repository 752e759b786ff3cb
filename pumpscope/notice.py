"""Telling the log of a lasting trouble once, and once more when it is over."""

import logging


class Notice:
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
