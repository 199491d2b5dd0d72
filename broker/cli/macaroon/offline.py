"""`mint`, `verify` and `convert`."""

import time

import click

from broker import macaroons
from broker.cli.macaroon.inputs import (
    FORMATS,
    blaming_the_call,
    caveat_option,
    key_option,
    with_bundle,
)
from broker.macaroons import Bundle, Expiry, Format


@click.command()
@key_option
@click.option("--id", "identifier", required=True, metavar="ID", help="Names the macaroon. Public.")
@click.option("--location", default="", metavar="URL", help="Where the macaroon is used.")
@caveat_option
@click.option("--format", type=FORMATS, default="v2", show_default=True)
@click.option("--unrestricted", is_flag=True, help="Allow a macaroon with no caveat.")
def mint(
    key: bytes,
    identifier: str,
    location: str,
    caveats: tuple[str, ...],
    format: Format,
    unrestricted: bool,
) -> None:
    """Make a new macaroon."""
    if not caveats and not unrestricted:
        raise click.UsageError(
            "a macaroon with no caveat allows everything for ever: add --caveat, or --unrestricted"
        )
    with blaming_the_call():
        minted = macaroons.mint(
            key, identifier, *caveats, location=location, format=format, unrestricted=unrestricted
        )
        click.echo(minted.serialize())


@click.command()
@with_bundle("BUNDLE")
@key_option
@click.option(
    "--satisfy", multiple=True, metavar="TEXT", help="A caveat that holds, exactly. Repeatable."
)
def verify(bundle: Bundle, key: bytes, satisfy: tuple[str, ...]) -> None:
    """Check a bundle's signatures and caveats.

    Expiry is checked against the clock, in every dialect. Any other caveat needs a --satisfy.
    """
    verified = macaroons.verify(bundle, key, scheme=bundle.root.scheme)
    # As a function, and second: an exact checker would let --satisfy revive an expired macaroon.
    verified.clear(Expiry(time.time()), lambda caveat: caveat in satisfy)
    click.echo("valid")


@click.command()
@with_bundle("TOKEN")
@click.option("--format", type=FORMATS, required=True)
def convert(bundle: Bundle, format: Format) -> None:
    """Write a macaroon or bundle in another format.

    The signatures stay as they are, so a Fly token converts to nothing else.
    """
    click.echo(bundle.serialize(format))
