"""`broker macaroon`. What is slow to import, such as aiohttp, is loaded only where it is used."""

import click

from broker.cli.macaroon.attenuating import attenuate
from broker.cli.macaroon.converting import convert
from broker.cli.macaroon.discharging import discharge
from broker.cli.macaroon.inspecting import inspect
from broker.cli.macaroon.offline import mint, verify
from broker.macaroons import MacaroonError


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except MacaroonError as error:
            raise click.ClickException(str(error)) from None


@click.group(cls=_Commands, commands=[mint, attenuate, discharge, verify, inspect, convert])
def macaroon() -> None:
    """Make, share, check and read macaroons.

    A token may be a file's name, or - for standard input; both keep it out of the process list.
    A bundle is a macaroon and its bound discharges, joined by commas.
    """
