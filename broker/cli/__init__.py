"""The `broker` command. Exit 0 is success, 1 a refusal or failure, 2 a wrong call or setting."""

import importlib

import click

from broker import __version__

# Imported on demand: `broker macaroon` must not pay for the server's start-up.
_COMMANDS = (
    "init",
    "serve",
    "proxy",
    "doctor",
    "explain",
    "keys",
    "account",
    "revoke",
    "backup",
    "restore",
    "macaroon",
)


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = getattr(
            importlib.import_module(f".{cmd_name}", __name__), cmd_name
        )
        return command


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="broker")
def main() -> None:
    """Email login and sharing for any web app, by proxy, OpenID Connect or macaroons."""
