"""Sending through Apprise, without letting an address into a log."""

import logging
import mimetypes
import re
from contextvars import ContextVar

import apprise
from apprise.attachment.memory import AttachMemory
from pydantic import SecretStr

from pumpscope_dashboards.notifications.messages import Notification

_TYPES = {
    "low": apprise.NotifyType.INFO,
    "medium": apprise.NotifyType.WARNING,
    "high": apprise.NotifyType.FAILURE,
    "critical": apprise.NotifyType.FAILURE,
    None: apprise.NotifyType.SUCCESS,
}

_complaints: ContextVar[list[str]] = ContextVar("complaints")


def _intercept(record: logging.LogRecord) -> bool:
    """Apprise's own messages may quote an address, so they end here and only their gist goes further."""
    _complaints.get([]).append(record.getMessage())
    return False


logging.getLogger("apprise").addFilter(_intercept)


def _gist(complaints: str) -> str:
    if status := re.search(r"error=(\d{3})\b", complaints):
        return f"the server answered {status[1]}"
    if re.search("connection error|socket error", complaints, re.IGNORECASE):
        return "the server could not be reached, or refused the login or the message"
    return "the service did not take it"


class Address:
    def __init__(self, url: SecretStr) -> None:
        asset = apprise.AppriseAsset(app_id="Pumpscope", app_desc="Pumpscope", async_mode=False)
        asset.app_url = asset.image_url_mask = asset.image_url_logo = ""
        self._apprise = apprise.Apprise(asset=asset)
        self.understood = self._apprise.add(url.get_secret_value()) and len(self._apprise) == 1

    def send(self, message: Notification) -> str | None:
        """Why it failed, or None."""
        _complaints.set([])
        files = message.attachments if all(service.attachment_support for service in self._apprise) else {}
        attach = apprise.AppriseAttachment()
        for name, path in files.items():
            kind = mimetypes.guess_type(name)[0] or "application/octet-stream"
            attach.add(AttachMemory(path.read_bytes(), name, kind))  # type: ignore[no-untyped-call]
        sent = self._apprise.notify(
            message.body,
            message.title,
            _TYPES[message.priority],
            body_format=apprise.NotifyFormat.TEXT,
            attach=attach or None,
        )
        return None if sent else _gist(" ".join(_complaints.get()))
