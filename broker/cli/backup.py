"""`broker backup`."""

import time
from pathlib import Path

import click

from broker.backup import Tally, back_up
from broker.cli.files import new_private_file
from broker.cli.options import with_settings
from broker.cli.state import records, with_state
from broker.config import Settings

# Without this, "1  shares" would frighten an operator whose one member has made thirty.
_ONE_RECORD_FOR = {
    "guests": "each guest and site",
    "passkeys": "each address",
    "revoked": "each address",
    "shares": "each owner and site",
    "tokens": "each owner and site",
}


@click.command()
@click.argument("file", type=click.Path(path_type=Path, dir_okay=False, allow_dash=True))
@with_settings
def backup(settings: Settings, file: Path) -> None:
    """Save the shares, tokens, passkeys and revocations.

    They go sealed to a new FILE, or with - to standard output. The broker may go on serving. Keep
    the secret elsewhere: without it the file cannot be restored.
    """
    with new_private_file(file) as output:
        if output.isatty():
            raise click.UsageError("a backup is not text; name a file, or redirect the output")
        tally = with_state(
            settings, lambda store, secrets: back_up(store, secrets, time.time, output)
        )
    report("Saved", tally)
    place = "secret_keys" if settings.secret_keys else settings.state_dir / "secret"
    click.echo(f"A restore also needs the secret in {place}. Keep a copy elsewhere.", err=True)


def report(verb: str, tally: Tally) -> None:
    kinds = "".join(_row(kind, count) for kind, count in sorted(tally.kinds.items()))
    click.echo(f"{verb} {records(tally.kinds.total())}{':' if kinds else '.'}{kinds}", err=True)
    if tally.expired:
        click.echo(f"Left out {records(tally.expired)} whose time is over.", err=True)
    if tally.unreadable:
        warning = f"Warning: secret_keys does not open {records(tally.unreadable)}"
        click.echo(f"{warning}; see `broker keys reseal`.", err=True)


def _row(kind: str, count: int) -> str:
    unit = f" (one record for {_ONE_RECORD_FOR[kind]})" if kind in _ONE_RECORD_FOR else ""
    return f"\n{count:>9,}  {kind}{unit}"
