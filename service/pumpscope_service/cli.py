"""The `pumpscope` command."""

import io
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

import pumpscope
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


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"pumpscope {pumpscope.__version__}")
        raise typer.Exit


@app.callback()
def _describe(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Monitoring and energy audits for pumping stations."""


def main() -> None:
    # The matrices here are small, and OpenBLAS's idle threads spin on a core that other work needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A terminal that cannot show a letter of a station's name must not end the command.
        sys.stdout.reconfigure(errors="replace")
    try:
        try:
            app(prog_name="pumpscope")
        except PumpscopeError:
            raise
        except ModuleNotFoundError as error:
            if not error.name or error.name.startswith("pumpscope"):
                raise
            raise PumpscopeError(
                f"this command needs {error.name.partition('.')[0]}, which is not installed. The full install has it: "
                "run `pip install .` in Pumpscope's folder. The agent's small install is only for `pumpscope edge`."
            ) from None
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
