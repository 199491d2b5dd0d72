"""`attenuate`."""

import re
from dataclasses import dataclass

import click

from broker.cli.macaroon.caveats import NewCaveats, with_caveats
from broker.cli.macaroon.files import service_key_file
from broker.cli.macaroon.inputs import blaming_the_call, credentials_option, with_bundle
from broker.macaroons import (
    FLY,
    MACK,
    Bundle,
    Macaroon,
    Ticket,
    age_ticket,
    box_ticket,
    fly_ticket,
)
from broker.macaroons.conditions import check_conditions
from broker.macaroons.macaroon import TicketKind

_BARE_ADDRESS = re.compile(r"[^\s=:{]+@\S+")


@dataclass(frozen=True)
class _Order:
    kind: TicketKind
    location: str
    conditions: tuple[str, ...]
    public_key: str | None
    service_key: str | bytes | None


@click.command()
@with_bundle("TOKEN")
@with_caveats
@click.option("--third-party", metavar="URL", help="The broker that is to check the conditions.")
@click.option(
    "--require",
    "conditions",
    multiple=True,
    metavar="CONDITION",
    help="Such as user=bob@example.com. Repeatable; all must hold.",
)
@click.option(
    "--ticket",
    type=click.Choice(["box", "registered"]),
    help="For a standard macaroon. Default: box, but registered for V1.",
)
@click.option(
    "--public-key", metavar="KEY", help="The broker's box key or age recipient: no request is made."
)
@click.option(
    "--service-key-file",
    "service_key",
    type=service_key_file,
    metavar="FILE",
    help="A service's private box key, or the shared key that a Fly token needs.",
)
@credentials_option
def attenuate(
    bundle: Bundle,
    caveats: NewCaveats,
    third_party: str | None,
    conditions: tuple[str, ...],
    ticket: TicketKind | None,
    public_key: str | None,
    service_key: str | bytes | None,
    credentials: dict[str, str],
) -> None:
    """Add caveats to a macaroon, or tie it to a person.

    \b
    To share a token with Bob alone:
      broker macaroon attenuate TOKEN --third-party URL --require user=bob@example.com
    """
    root = bundle.root
    if bundle.discharges and root.scheme is not FLY:
        raise click.UsageError(
            "the discharges are bound to the macaroon as it is: "
            "attenuate the macaroon alone, then discharge it again"
        )
    if not third_party and (conditions or ticket or public_key or service_key or credentials):
        raise click.UsageError("--require and the ticket's options need --third-party")
    if third_party and not conditions:
        raise click.UsageError("--third-party needs at least one --require")
    if address := next(filter(_BARE_ADDRESS.fullmatch, conditions), None):
        raise click.UsageError(f"an address is no condition: write --require user={address}")
    if not caveats and not third_party:
        raise click.UsageError("there is nothing to add: give --caveat, --expires or --third-party")
    with blaming_the_call():
        root = root.attenuate(*caveats.spelt_for(root.scheme.name, root.caveats))
    if third_party:
        kind = _kind(root, ticket, offline=bool(public_key or service_key))
        order = _Order(kind, third_party, conditions, public_key, service_key)
        with blaming_the_call():
            sealed = _seal_here(order)
        from broker.cli.macaroon.conditions import warn_of_mistakes  # Slow to import.

        warn_of_mistakes(conditions)
        root = root.attenuate(sealed or _ask_broker(order, credentials))
    click.echo(Bundle(root, bundle.discharges).serialize())


def _kind(root: Macaroon, chosen: TicketKind | None, *, offline: bool) -> TicketKind:
    if root.scheme in (FLY, MACK):
        if chosen:
            raise click.UsageError("--ticket is only for standard macaroons")
        return "fly" if root.scheme is FLY else "age"
    if chosen == "registered" and offline:
        raise click.UsageError("the broker seals a registered ticket, so it takes no key")
    # Other libraries take only text in V1, and a box is binary.
    return chosen or ("registered" if root.format == "v1" and not offline else "box")


def _seal_here(order: _Order) -> Ticket | None:
    """The ticket, if it can be made without asking the broker."""
    check_conditions(order.conditions)
    if not order.location.lower().startswith(("http://", "https://")):
        raise click.UsageError("--third-party must be a URL, such as https://broker.example.com")
    if order.kind == "fly":
        if order.service_key is None:
            raise click.UsageError("a Fly token needs --service-key-file, with the shared key")
        return fly_ticket(order.location, order.service_key, *order.conditions)
    if order.kind == "age" and order.service_key:
        raise click.UsageError("an age ticket has no sender, so it takes no --service-key-file")
    if order.public_key is None:
        return None
    if order.kind == "age":
        return age_ticket(order.location, order.public_key, *order.conditions)
    return box_ticket(
        order.location, order.public_key, *order.conditions, sender_key=order.service_key
    )


def _ask_broker(order: _Order, credentials: dict[str, str]) -> Ticket:
    # Slow to import, and only this path needs them.
    import asyncio

    from broker.client import ThirdParty
    from broker.outbound.sessions import open_session

    async def ask() -> Ticket:
        async with await open_session() as http:
            with blaming_the_call():
                headers = {ThirdParty(at, http).location: each for at, each in credentials.items()}
                location = ThirdParty(order.location, http).location
            broker = ThirdParty(location, http, authorization=headers.get(location))
            if order.kind == "age":
                return await broker.age_ticket(*order.conditions)
            if order.kind == "registered":
                return await broker.registered_ticket(*order.conditions)
            return await broker.box_ticket(*order.conditions, sender_key=order.service_key)

    return asyncio.run(ask())
