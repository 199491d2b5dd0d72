"""`mint` and `verify`."""

import time
from typing import get_args

import click

from broker import macaroons
from broker.cli.macaroon.caveats import NewCaveats, with_caveats
from broker.cli.macaroon.inputs import blaming_the_call, key_option, with_bundle
from broker.macaroons import Bundle, Expiry, Format


@click.command()
@key_option
@click.option("--id", "identifier", required=True, metavar="ID", help="Names the macaroon. Public.")
@click.option("--location", default="", metavar="URL", help="Where the macaroon is used.")
@with_caveats
@click.option("--format", type=click.Choice(get_args(Format)), default="v2", show_default=True)
@click.option("--unrestricted", is_flag=True, help="Allow a macaroon with no caveat.")
def mint(
    key: bytes,
    identifier: str,
    location: str,
    caveats: NewCaveats,
    format: Format,
    unrestricted: bool,
) -> None:
    """Make a new macaroon."""
    if not caveats and not unrestricted:
        raise click.UsageError(
            "a macaroon with no caveat allows everything for ever: "
            "add --caveat or --expires, or else --unrestricted"
        )
    with blaming_the_call():
        added = caveats.spelt_for(format if format in ("fly", "mack") else "standard")
        minted = macaroons.mint(
            key, identifier, *added, location=location, format=format, unrestricted=unrestricted
        )
        click.echo(minted.serialize())


@click.command()
@with_bundle("BUNDLE", judges=True)
@key_option
@click.option(
    "--satisfy", multiple=True, metavar="TEXT", help="A caveat that holds, exactly. Repeatable."
)
def verify(bundle: Bundle, key: bytes, satisfy: tuple[str, ...]) -> None:
    """Check a bundle's signatures and caveats.

    Expiry is checked against the clock, in every dialect. Any other caveat needs a --satisfy.
    In a script, BUNDLE is never a file's name, which a stranger could give too: use - < FILE.
    """
    verified = macaroons.verify(bundle, key, scheme=bundle.root.scheme)
    # As a function, and second: an exact checker would let --satisfy revive an expired macaroon.
    verified.clear(Expiry(time.time()), lambda caveat: caveat in satisfy)
    click.echo("valid")
