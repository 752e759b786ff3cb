"""The `pumpscope` command."""

import io
import sys
from pathlib import Path

import typer

from pumpscope.errors import PumpscopeError
from pumpscope_service.commands import (
    alarms,
    audit,
    demo,
    design,
    exports,
    fleet,
    grafana,
    live,
    simulate,
    stores,
    studies,
    users,
)

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for group in (demo, audit, fleet, exports, live, simulate, alarms, stores, studies, design, users, grafana):
    app.add_typer(group.commands)


@app.callback()
def _describe() -> None:
    """Monitoring and energy audits for pumping stations."""


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A terminal that cannot show a letter of a station's name must not end the command.
        sys.stdout.reconfigure(errors="replace")
    try:
        try:
            app(prog_name="pumpscope")
        except PumpscopeError:
            raise
        except Exception:
            # A damaged file can give any error at all, far from where it was read.
            _check_data_folder()
            raise
    except PumpscopeError as error:
        sys.exit(str(error))


def _check_data_folder() -> None:
    from pumpscope.store.maintenance.integrity import check_folder

    words = [part for word in sys.argv for part in (word.split("=", 1) if word.startswith("--data=") else [word])]
    if "--data" in words[:-1]:
        check_folder(Path(words[words.index("--data") + 1]))
