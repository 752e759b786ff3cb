"""Secrets come from the environment or a file, never from the command line, where others could see them."""

import os
from pathlib import Path

from pumpscope.errors import PumpscopeError


def read_secret(name: str) -> str | None:
    """The environment variable `name`, or the content of the file that `name`_FILE names, less its line end."""
    value, path = os.environ.get(name), os.environ.get(f"{name}_FILE")
    if value and path:
        raise PumpscopeError(f"{name} and {name}_FILE are both set; keep only one")
    if not path:
        return value or None
    # The path stays out of the messages: a secret put into the wrong variable would be shown.
    try:
        value = Path(path).read_text(encoding="utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise PumpscopeError(f"{name}_FILE: the file that it names cannot be read: {error.strerror}") from None
    except UnicodeDecodeError:
        raise PumpscopeError(f"{name}_FILE: the file that it names is not UTF-8 text") from None
    if not value:
        raise PumpscopeError(f"{name}_FILE: the file that it names is empty")
    return value
