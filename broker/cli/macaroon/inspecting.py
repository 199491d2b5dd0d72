"""`inspect`. All that it shows came from a stranger, so none of it reaches a terminal as it is."""

import json
import time
from collections.abc import Iterator
from typing import Any

import click

from broker.cli.macaroon.inputs import with_bundle
from broker.macaroons import Bundle, Caveat, FlyCaveat, FormatError, Macaroon, expiry_of
from broker.macaroons.caveat import BIND_TO_PARENT, GOOGLE_DOMAIN, MAX_VALIDITY, VALIDITY_WINDOW
from broker.macaroons.expiry import dialect_of, earliest_expiry
from broker.macaroons.wire import to_base64

_SHOWN_BYTES = 24
_SHOWN_BODY = 200
_UNITS = (("day", 86400), ("hour", 3600), ("minute", 60), ("second", 1))
_FLY_TYPES = {
    VALIDITY_WINDOW: "validity window",
    BIND_TO_PARENT: "bound to a parent",
    GOOGLE_DOMAIN: "Google domain",
    MAX_VALIDITY: "max validity",
}


@click.command()
@with_bundle("TOKEN")
@click.option("--json", "as_json", is_flag=True, help="Print JSON. Binary values are in NAME64.")
@click.option("--signature", is_flag=True, help="Show signatures too: the output is then a secret.")
def inspect(bundle: Bundle, as_json: bool, signature: bool) -> None:
    """Show what a macaroon or bundle says. Nothing is verified."""
    if as_json:
        discharges = [_to_json(each, signature) for each in bundle.discharges]
        click.echo(
            json.dumps(_to_json(bundle.root, signature) | {"discharges": discharges}, indent=2)
        )
        return
    click.echo("\n".join(_lines("Macaroon", bundle.root, bundle, signature)))
    for number, discharge in enumerate(bundle.discharges, 1):
        click.echo("\n" + "\n".join(_lines(f"Discharge {number}", discharge, bundle, signature)))


def _to_json(macaroon: Macaroon, signature: bool) -> dict[str, Any]:
    return {
        "format": macaroon.format,
        "location": macaroon.location,
        **_field("identifier", macaroon.identifier),
        "caveats": [_caveat_to_json(caveat) for caveat in macaroon.caveats],
        "expires": earliest_expiry(macaroon.caveats),
        **({"signature": macaroon.signature.hex()} if signature else {}),
    }


def _caveat_to_json(caveat: Caveat) -> dict[str, Any]:
    if caveat.third_party:
        return {"location": caveat.location, "ticket64": to_base64(caveat.id)}
    if isinstance(caveat, FlyCaveat) and caveat.text is None:
        return {"type": caveat.type, "signed64": to_base64(caveat.signed)}
    return _field("text", caveat.id)


def _field(name: str, value: bytes) -> dict[str, str]:
    try:
        return {name: value.decode()}
    except UnicodeDecodeError:
        return {f"{name}64": to_base64(value)}


def _lines(title: str, macaroon: Macaroon, bundle: Bundle, signature: bool) -> Iterator[str]:
    kind = f"{macaroon.format}, proof" if macaroon.proof else macaroon.format
    yield f"{click.style(title, bold=True)} ({kind})"
    yield _row("location", _escaped(macaroon.location) or "(none)")
    yield _row("identifier", _shown(macaroon.identifier))
    if not macaroon.caveats:
        yield _row("caveats", "(none)")
    for number, caveat in enumerate(macaroon.caveats, 1):
        yield _row(f"caveat {number}", _caveat(caveat, bundle))
    hidden = click.style("(hidden; --signature shows it)", dim=True)
    yield _row("signature", macaroon.signature.hex() if signature else hidden)


def _row(label: str, value: str) -> str:
    return f"  {click.style(label.ljust(11), fg='cyan')} {value}"


def _caveat(caveat: Caveat, bundle: Bundle) -> str:
    if caveat.third_party:
        tickets = [each.identifier for each in bundle.discharges]
        found = caveat.id in tickets
        note = f"see discharge {tickets.index(caveat.id) + 1}" if found else "needs a discharge"
        ticket = _row("", f"ticket {_shown(caveat.id)}")
        return f"third party {_escaped(caveat.location)}  ({note})\n{ticket}"
    if isinstance(caveat, FlyCaveat) and caveat.text is None:
        said = f"{_FLY_TYPES.get(caveat.type, f'type {caveat.type}')} {_fly_body(caveat)}"
    else:
        said = _shown(caveat.id)
    if (end := expiry_of(caveat)) is not None:
        return f"{said}  ({_when(end)})"
    return f"{said}  (no expiry: its time cannot be read)" if dialect_of(caveat) else said


def _fly_body(caveat: FlyCaveat) -> str:
    try:
        body = repr(caveat.value)
    except (FormatError, RecursionError):
        return _shown(caveat.signed)
    return body if len(body) <= _SHOWN_BODY else f"{body[:_SHOWN_BODY]}..."


def _when(end: float) -> str:
    left = end - time.time()
    unit, size = next((each for each in _UNITS if abs(left) >= 2 * each[1]), _UNITS[-1])
    count = int(abs(left) // size)
    span = f"{count} {unit}{'' if count == 1 else 's'}"
    return f"expires in {span}" if left > 0 else click.style(f"expired {span} ago", fg="red")


def _shown(value: bytes) -> str:
    try:
        return _escaped(value.decode())
    except UnicodeDecodeError:
        more = "..." if len(value) > _SHOWN_BYTES else ""
        return f"{to_base64(value[:_SHOWN_BYTES])}{more} (base64 of {len(value)} bytes)"


def _escaped(text: str) -> str:
    return text if text.isprintable() else repr(text)
