"""Sending through Apprise, without letting an address into a log."""

import logging
import re
import threading

import apprise
from pydantic import SecretStr

from pumpscope_dashboards.notifications.messages import Message

_TYPES = {
    "low": apprise.NotifyType.INFO,
    "medium": apprise.NotifyType.WARNING,
    "high": apprise.NotifyType.FAILURE,
    "critical": apprise.NotifyType.FAILURE,
    None: apprise.NotifyType.SUCCESS,
}


class _Complaints(logging.Handler):
    """Apprise's own messages may quote an address, so they end here and only their gist goes further."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._of_thread = threading.local()

    def emit(self, record: logging.LogRecord) -> None:
        self._of_thread.text = getattr(self._of_thread, "text", "") + record.getMessage()

    def take(self) -> str:
        text: str = vars(self._of_thread).pop("text", "")
        if status := re.search(r"error=(\d{3})\b", text):
            return f"the server answered {status[1]}"
        if re.search("connection error|socket error", text, re.IGNORECASE):
            return "the server could not be reached, or refused the login or the message"
        return "the service did not take it"


_complaints = _Complaints()
logging.getLogger("apprise").addHandler(_complaints)
logging.getLogger("apprise").propagate = False


class Address:
    def __init__(self, url: SecretStr) -> None:
        asset = apprise.AppriseAsset(app_id="Pumpscope", app_desc="Pumpscope", async_mode=False)
        asset.app_url = asset.image_url_mask = asset.image_url_logo = ""
        self._apprise = apprise.Apprise(asset=asset)
        self.understood = self._apprise.add(url.get_secret_value()) and len(self._apprise) == 1

    def send(self, message: Message) -> str | None:
        """Why it failed, or None."""
        _complaints.take()
        sent = self._apprise.notify(
            message.body, message.title, _TYPES[message.priority], body_format=apprise.NotifyFormat.TEXT
        )
        return None if sent else _complaints.take()
