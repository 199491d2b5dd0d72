"""`broker account`."""

import time
from collections.abc import Sequence
from datetime import datetime

import click
import msgspec
from msgspec.structs import asdict

from broker.access import Access
from broker.account import all_sections
from broker.cli.options import address_argument, with_settings
from broker.cli.state import with_state
from broker.config import Settings
from broker.keys import Secrets
from broker.store import Store

Rows = Sequence[msgspec.Struct]

_MAX_CLIENT_ID = 48  # That of a client that registered itself runs to hundreds of characters.


@click.command()
@address_argument
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@with_settings
def account(settings: Settings, address: str, as_json: bool) -> None:
    """List what an address has: sites, shares, tokens, passkeys and apps.

    It shows no secret, and changes nothing. Times are in UTC.
    """

    async def read(store: Store, secrets: Secrets) -> dict[str, Rows]:
        sections = all_sections(Access(settings, store, secrets, time.time))
        return {each.name: await each.rows(address) for each in sections}

    listed = with_state(settings, read)
    if as_json:
        click.echo(msgspec.json.format(msgspec.json.encode({"address": address, **listed})))
    else:
        click.echo("\n\n".join(_table(name, rows) for name, rows in listed.items()))


def _table(name: str, rows: Rows) -> str:
    if not rows:
        return f"{name}: none"
    heading = [field.upper() for field in rows[0].__struct_fields__]
    lines = [heading, *(_cells(row) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    padded = ("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
    return "\n  ".join([f"{name}:", *padded])


def _cells(row: msgspec.Struct) -> list[str]:
    cells = {name: _cell(value) for name, value in asdict(row).items()}
    if len(client_id := cells.get("client_id", "")) > _MAX_CLIENT_ID:
        cells["client_id"] = f"{client_id[:_MAX_CLIENT_ID]}..."
    return list(cells.values())


def _cell(value: object) -> str:
    match value:
        case None:
            return "-"
        case bool():
            return "yes" if value else "no"
        case datetime():
            return f"{value:%Y-%m-%d %H:%M}"
        case list() | tuple():
            return ",".join(map(_cell, value))
    # A label is a user's text, and must not steer the operator's terminal.
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in str(value))
