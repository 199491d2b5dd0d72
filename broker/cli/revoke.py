"""`broker revoke`."""

import time

import click

from broker.cli.options import address_argument, with_settings
from broker.cli.state import with_state
from broker.config import Settings
from broker.login import Revocations


@click.command()
@address_argument
@with_settings
def revoke(settings: Settings, address: str) -> None:
    """End all that an address has at the broker, as when a person leaves.

    This signs it out of every browser, app and site behind the gate. It also ends its passkeys, its
    site tokens, and the shares that it gave or received. `broker account` lists them beforehand.

    The address can be proven again: to keep it out, take it off `allow`. Tokens and discharges that
    services check by themselves last until they expire.
    """
    with_state(
        settings, lambda store, secrets: Revocations(store, secrets, time.time).revoke(address)
    )
    click.echo(f"Revoked {address}.", err=True)
