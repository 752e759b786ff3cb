"""The commands under `users`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pumpscope.errors import PumpscopeError
from pumpscope.secrets import read_secret
from pumpscope_dashboards.access.roles import Role
from pumpscope_service.commands.options import DataFolder

if TYPE_CHECKING:
    from pumpscope_dashboards.access.users import UserDatabase

commands, _users = typer.Typer(), typer.Typer(no_args_is_help=True, rich_markup_mode=None)
commands.add_typer(_users, name="users", help="Keep the console's users and their API tokens.")

Name = Annotated[str, typer.Argument(metavar="NAME", help="The user.")]
Label = Annotated[str, typer.Argument(metavar="LABEL", help="What the token is for, such as prometheus.")]
_PASSWORD = "PUMPSCOPE_USER_PASSWORD"


def _history(data: Path, create: bool = False) -> "UserDatabase":
    from pumpscope_dashboards.access.users import USERS_FILE, UserDatabase

    if not create and not (data / USERS_FILE).exists():
        raise PumpscopeError(f"{data}: has no users; add one with `pumpscope users add NAME --role admin`")
    return UserDatabase(data)


def _password() -> str:
    if (given := read_secret(_PASSWORD)) is not None:
        return given
    if not sys.stdin.isatty():
        raise PumpscopeError(f"there is no terminal to ask for the password; set {_PASSWORD} or {_PASSWORD}_FILE")
    return str(typer.prompt("Password", hide_input=True, confirmation_prompt=True))


@_users.command()
def add(
    name: Name,
    data: DataFolder,
    role: Annotated[Role, typer.Option(help="What the user may do.")] = Role.VIEWER,
    no_password: Annotated[
        bool, typer.Option("--no-password", help="For a program, which needs only a token.")
    ] = False,
) -> None:
    """Add a user. The password is asked for, or taken from PUMPSCOPE_USER_PASSWORD."""
    password = None if no_password else _password()
    with _history(data, create=True) as history:
        history.add(name, role, password)
    typer.echo(f"Added {name} as {role}.")


@_users.command("list")
def list_(data: DataFolder) -> None:
    """List the users, with their roles and tokens."""
    with _history(data) as history:
        for account in history.accounts():
            ways = ["password"] * account.has_password + [f"token {label}" for label in account.tokens]
            typer.echo(f"{account.user.name:<20} {account.user.role:<9} {', '.join(ways) or 'no way to log in'}")


@_users.command()
def password(name: Name, data: DataFolder) -> None:
    """Give a user a new password, and end their sessions."""
    with _history(data) as history:
        history.set_password(name, _password())
    typer.echo(f"{name} has a new password.")


@_users.command()
def role(name: Name, role: Annotated[Role, typer.Argument(help="The new role.")], data: DataFolder) -> None:
    """Change what a user may do."""
    with _history(data) as history:
        history.set_role(name, role)
    typer.echo(f"{name} is now {role}.")


@_users.command()
def remove(name: Name, data: DataFolder) -> None:
    """Remove a user, with their tokens and sessions."""
    with _history(data) as history:
        history.remove(name)
    typer.echo(f"Removed {name}.")


@_users.command()
def token(name: Name, label: Label, data: DataFolder) -> None:
    """Print a new API token, which has its user's role. It is shown only this once."""
    with _history(data) as history:
        typer.echo(history.make_token(name, label))


@_users.command()
def revoke(name: Name, label: Label, data: DataFolder) -> None:
    """Revoke an API token."""
    with _history(data) as history:
        history.revoke_token(name, label)
    typer.echo(f"Revoked {label}.")
