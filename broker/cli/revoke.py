"""`broker revoke`."""

import time

import click

from broker.address import InvalidAddress, normalize_address
from broker.cli.options import with_settings
from broker.cli.state import with_state
from broker.config import Settings
from broker.login import Revocations


@click.command()
@click.argument("address")
@with_settings
def revoke(settings: Settings, address: str) -> None:
    """Sign an address out at the broker, in every browser and app.

    This ends its sessions, principal cookies and access tokens, and its id_tokens' use here. The
    address can be proven again. Tokens and discharges that services already hold last until they
    expire.
    """
    try:
        normal = normalize_address(address.strip())
    except InvalidAddress as error:
        raise click.BadParameter(str(error), param_hint="ADDRESS") from None
    with_state(
        settings, lambda store, secrets: Revocations(store, secrets, time.time).revoke(normal)
    )
    click.echo(f"Revoked {normal}.", err=True)
