"""`broker init`: `questions` gathers the answers, and `draft` makes a settings file of them."""

import os
import shlex
from pathlib import Path

import click

from broker.cli.config_file import BadSetting
from broker.cli.init.draft import Draft
from broker.cli.init.questions import interview
from broker.cli.options import reporting_bad_settings


@click.command(context_settings={"allow_extra_args": True})
@click.option("--url", metavar="URL", help="Where people reach the broker.")
@click.option("--from", "sender", metavar="ADDRESS", help="The sender of the login mails.")
@click.option("--smtp", metavar="SERVER", help="The mail server, as HOST or HOST:PORT.")
@click.option("--smtp-user", metavar="NAME", help="Its user name. The password is asked for.")
@click.option("--site", metavar="URL", help="A web app to put behind the login.")
@click.option(
    "--allow", metavar="WHO...", multiple=True, help="Who may enter it: addresses or '*@DOMAIN'."
)
@click.option(
    "--state-dir",
    type=click.Path(path_type=Path, file_okay=False),
    metavar="FOLDER",
    help="For the secret and the store.  [default: broker-state, beside the settings]",
)
@click.option(
    "--config",
    type=click.Path(path_type=Path, readable=False),
    default="config.toml",
    envvar="BROKER_CONFIG",
    show_default=True,
    metavar="FILE",
    help="The settings file to write.",
)
@click.pass_context
def init(
    context: click.Context,
    /,
    allow: tuple[str, ...],
    state_dir: Path | None,
    config: Path,
    **given: str | None,
) -> None:
    """Write a first settings file and make the secret.

    It asks for whatever the options leave out, and never overwrites a file.
    """
    if context.args and not allow:
        raise click.UsageError(f"Got an unexpected argument ({context.args[0]})")
    _check_is_free(config)
    with reporting_bad_settings():
        answers = interview(allow=",".join([*allow, *context.args]) or None, **given)
        draft = Draft(answers, (state_dir or config.parent / "broker-state").absolute())
        _write(draft, config)

    option = f"--config {shlex.quote(str(config))}"
    upstream = f" --upstream {draft.site_name}=http://127.0.0.1:8080" if answers.site else ""
    click.echo("\nNext, print the settings for your proxy (caddy, nginx or traefik), and start:\n")
    click.echo(f"  broker proxy caddy {option}{upstream}\n  broker serve {option}\n")
    if answers.site:
        click.echo("In place of 127.0.0.1:8080, name where your app listens, or a folder.")
    click.echo(f"Once both run, `broker doctor {option}` checks them.")


def _write(draft: Draft, config: Path) -> None:
    from broker.keys import load_secrets  # Slow to import, and `broker --help` loads this module.

    settings, secret = draft.check(), draft.state_dir / "secret"
    password = draft.answers.smtp_password
    if password:
        _check_is_free(draft.password_file)
    had_secret = os.path.exists(secret)  # noqa: PTH110 (it takes an error for a no)
    load_secrets(settings)
    if password:
        _create(draft.password_file, f"{password}\n", 0o600)
    try:
        _create(config, draft.text(), 0o644)
    except BadSetting:
        if password:
            draft.password_file.unlink()
        raise
    click.echo(f"Wrote {config}.")
    click.echo(f"{'Kept' if had_secret else 'Made'} the secret in {secret}. Back it up.")


def _check_is_free(file: Path) -> None:
    if os.path.lexists(file):
        raise click.ClickException(f"{file} exists already; edit it, or move it away first")


def _create(file: Path, text: str, mode: int) -> None:
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with os.fdopen(os.open(file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as stream:
            stream.write(text.encode())
    except OSError as error:
        raise BadSetting(f"cannot write {file}: {error.strerror}") from None
