"""`broker backup`."""

import time
from pathlib import Path

import click

from broker.backup import Tally, back_up
from broker.cli.files import new_private_file
from broker.cli.options import with_settings
from broker.cli.state import records, with_state
from broker.config import Settings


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


def report(verb: str, tally: Tally) -> None:
    kinds = "".join(f"\n{count:>9,}  {kind}" for kind, count in sorted(tally.kinds.items()))
    click.echo(f"{verb} {records(tally.kinds.total())}{':' if kinds else '.'}{kinds}", err=True)
    if tally.expired:
        click.echo(f"Left out {records(tally.expired)} whose time is over.", err=True)
    if tally.unreadable:
        warning = f"Warning: secret_keys does not open {records(tally.unreadable)}"
        click.echo(f"{warning}; see `broker keys reseal`.", err=True)
