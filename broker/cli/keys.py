"""`broker keys`."""

import time
from pathlib import Path

import click

from broker.cli.files import new_private_file
from broker.cli.options import with_settings
from broker.cli.state import records, with_state
from broker.config import ConfigError, Settings
from broker.config.files import read_text
from broker.config.readers import SIGNING_ALGS
from broker.keys import (
    KeyPair,
    RotatingKeys,
    Secrets,
    has_manual_keys,
    new_secret,
    open_signing_keys,
)
from broker.keys.reseal import Resealed, StillSealedEarlier, reseal
from broker.store import Store


@click.group()
def keys() -> None:
    """Make or change the secret; move and rotate the keys that sign id_tokens."""


@keys.command()
def secret() -> None:
    """Print a new value for secret_keys."""
    click.echo(new_secret())


@keys.command("export")
@click.argument("file", default="-", type=click.Path(path_type=Path, dir_okay=False))
@with_settings
def export_keys(settings: Settings, file: Path) -> None:
    """Write out the private signing keys.

    They go as PEM to a new FILE, or to standard output.
    """

    async def read(store: Store, secrets: Secrets) -> list[KeyPair]:
        return (await open_signing_keys(settings, store, secrets, time.time)).published()

    pairs = with_state(settings, read)
    with new_private_file(file) as output:
        output.write("".join(pair.to_pem() for pair in pairs).encode())
    click.echo(f"Exported {len(pairs)} private keys.", err=True)


@keys.command("import")
@click.argument("file", default="-", type=click.Path(path_type=Path, dir_okay=False))
@click.option("--dry-run", is_flag=True, help="Only check the file.")
@with_settings
def import_keys(settings: Settings, file: Path, dry_run: bool) -> None:
    """Replace the signing keys with those in FILE.

    It takes what `broker keys export` or Portier wrote. For each algorithm the order is: the
    current key, the next, then earlier ones.
    """
    try:
        pairs = KeyPair.read_all(read_text(Path("/dev/stdin") if file == Path("-") else file))
    except ValueError as error:
        raise click.ClickException(f"{file}: {error}; nothing was imported") from None
    sets: dict[str, list[KeyPair]] = {}
    for pair in {pair.id: pair for pair in pairs}.values():
        enabled = pair.algorithm in settings.signing_algs
        note = "" if enabled else ": skipped, since it is not in signing_algs"
        click.echo(f"{pair.algorithm} key {pair.id}{note}", err=True)
        if enabled:
            sets.setdefault(pair.algorithm, []).append(pair)
    if not sets:
        raise click.ClickException("no key suits signing_algs; nothing was imported")
    if has_manual_keys(settings):
        click.echo("Remove keyfiles and keytext for the imported keys to be used.", err=True)

    async def write(store: Store, secrets: Secrets) -> None:
        for algorithm, found in sets.items():
            await RotatingKeys(algorithm, settings, store, secrets, time.time).replace(found)

    if not dry_run:
        with_state(settings, write, create=True)
    click.echo("Nothing was changed." if dry_run else "Imported.", err=True)


@keys.command()
@click.option("--discard", is_flag=True, help="After a leak: withdraw every present key at once.")
@with_settings
def rotate(settings: Settings, discard: bool) -> None:
    """Let the next signing key sign from now on."""
    if has_manual_keys(settings):
        raise ConfigError(
            "keyfiles and keytext do not rotate", hint="add a new key last, and restart the broker"
        )

    async def advance(store: Store, secrets: Secrets) -> None:
        for algorithm in SIGNING_ALGS:
            rotating = RotatingKeys(algorithm, settings, store, secrets, time.time)
            if algorithm in settings.signing_algs:
                await rotating.rotate(discard=discard)
                click.echo(f"{algorithm} now signs with key {rotating.current().id}", err=True)
            elif discard:
                await rotating.forget()

    with_state(settings, advance)


@keys.command("reseal")
@click.option(
    "--drop-unreadable", is_flag=True, help="Remove the records whose secret is lost for good."
)
@with_settings
def reseal_records(settings: Settings, drop_unreadable: bool) -> None:
    """Seal every record with the first of secret_keys.

    Run it once every process has the new secret first, and before the old one is dropped. The
    broker may go on serving.
    """

    async def renew(store: Store, secrets: Secrets) -> Resealed:
        result = await reseal(store, secrets)
        if drop_unreadable:
            for key in result.unreadable:
                await store.take(key)
            await store.sync()
        return result

    try:
        result = with_state(settings, renew)
    except StillSealedEarlier:
        raise click.ClickException(
            "a running broker still seals with an earlier secret; "
            "restart each one with the new secret first in secret_keys, and run this again"
        ) from None
    click.echo(f"Resealed {records(result.count)}.", err=True)
    lost = records(len(result.unreadable))
    if result.unreadable and not drop_unreadable:
        raise click.ClickException(
            f"secret_keys does not open {lost}; add the earlier secret at its end, "
            "or use --drop-unreadable if that secret is lost"
        )
    if result.unreadable:
        click.echo(f"Removed {lost} that no secret opens.", err=True)
    click.echo("The store needs only the first of secret_keys now.", err=True)
