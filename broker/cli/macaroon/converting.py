"""`convert`."""

import sys
from typing import cast, get_args

import click

from broker.cli.macaroon.inputs import with_bundle
from broker.macaroons import Bundle, Format, FormatError
from broker.macaroons.wire import from_base64


@click.command()
@with_bundle("TOKEN")
@click.option(
    "--format", type=click.Choice([*get_args(Format), "json", "hex", "binary"]), required=True
)
def convert(bundle: Bundle, format: str) -> None:
    """Write a macaroon or bundle in another format.

    json is one array of v2j objects. hex and binary hold the token's own format, without base64.
    The signatures stay as they are, so a Fly token converts to no other format.
    """
    match format:
        case "json":
            click.echo(f"[{bundle.serialize('v2j')}]")
        case "hex":
            click.echo(",".join(part.hex() for part in _binary_parts(bundle)))
        case "binary":
            first, *others = _binary_parts(bundle)
            if others:
                raise FormatError("a Fly bundle has no binary form; use --format hex")
            if sys.stdout.isatty():
                raise click.UsageError("binary would garble the terminal: add > FILE")
            click.echo(first, nl=False)
        case _:
            click.echo(bundle.serialize(cast(Format, format)))


def _binary_parts(bundle: Bundle) -> list[bytes]:
    if bundle.root.format == "mack":
        return [from_base64(bundle.serialize().rpartition(".")[2])]
    macaroons = (bundle.root, *bundle.discharges)
    parts = [each.to_bytes("v2" if each.format == "v2j" else None) for each in macaroons]
    # Go's library reads a bundle as one macaroon after another. Fly's has no such form.
    return parts if bundle.root.format == "fly" else [b"".join(parts)]
