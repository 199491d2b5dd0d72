"""`discharge`."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

from broker.cli.macaroon.files import warn
from broker.cli.macaroon.inputs import credentials_option, with_bundle
from broker.macaroons import Bundle, MacaroonError

if TYPE_CHECKING:
    from broker.client import Cookies, Pending


@click.command()
@with_bundle("TOKEN")
@click.option("--fresh", is_flag=True, help="Replace even the discharges that are still good.")
@click.option("--no-input", is_flag=True, help="Fail at once if a person would be needed.")
@click.option("--no-browser", is_flag=True, help="Print the URL to visit, but do not open it.")
@click.option(
    "--timeout",
    type=click.IntRange(1, 86400),
    default=900,
    show_default=True,
    metavar="SECONDS",
    help="How long to wait in all.",
)
@credentials_option
@click.option(
    "--cookie-file",
    type=click.Path(path_type=Path, dir_okay=False),
    help="Where third parties' cookies are kept. Default: macaroon-broker/cookies.json "
    "in $XDG_STATE_HOME or ~/.local/state.",
)
@click.option("--no-cookies", is_flag=True, help="Neither read nor keep cookies.")
def discharge(
    bundle: Bundle,
    fresh: bool,
    no_input: bool,
    no_browser: bool,
    timeout: int,
    credentials: dict[str, str],
    cookie_file: Path | None,
    no_cookies: bool,
) -> None:
    """Fetch a macaroon's discharges and print the bound bundle.

    Given a bundle, it fetches only the discharges that are missing or about to expire.
    """
    from broker import client  # Slow to import, and the other commands do not need it.

    def on_pending(pending: "Pending") -> None:
        if no_input:
            raise client.InteractionRequired(
                f"{pending.location} needs a person to act; try again without --no-input"
            )
        if pending.user_url:
            _say(f"To continue, visit:\n\n  {pending.user_url}\n")
            if not no_browser:
                _open_browser(pending.user_url)
        else:
            _say("Someone has been asked to approve this, perhaps by mail.")
        _say(f"Waiting for {pending.location} (up to {timeout} s; Ctrl-C gives up)...")

    with _kept_cookies(None if no_cookies else cookie_file or _default_cookie_file()) as cookies:
        try:
            bound = client.fetch_discharges_blocking(
                bundle,
                on_pending=on_pending,
                credentials=credentials,
                cookies=cookies,
                timeout=timeout,
                keep=not fresh,
            )
        except client.ThirdPartyError as error:
            if error.partial:
                click.echo(error.partial.serialize())
                _say("The bundle on standard output is incomplete. Discharge it to fetch the rest.")
            raise
    click.echo(bound.serialize())


def _say(text: str) -> None:
    click.echo(text, err=True)


def _open_browser(url: str) -> None:
    desktop = sys.platform in ("darwin", "win32")
    if not desktop and not any(map(os.environ.get, ("BROWSER", "DISPLAY", "WAYLAND_DISPLAY"))):
        return
    # In a process of its own: a browser that shared our output would write into the bundle.
    with suppress(OSError):
        subprocess.Popen(  # noqa: S603 (the client passes on only HTTP(S) URLs)
            [sys.executable, "-I", "-m", "webbrowser", "-t", url],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )


def _default_cookie_file() -> Path:
    state = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state"
    return Path(state, "macaroon-broker", "cookies.json")


@contextmanager
def _kept_cookies(path: Path | None) -> Iterator["Cookies"]:
    """Cookies only save time, so trouble with their file is a warning."""
    from broker.client import Cookies

    cookies = Cookies()
    try:
        cookies = Cookies.loads(path.read_bytes()) if path else cookies
    except FileNotFoundError:
        pass
    except (OSError, MacaroonError) as error:
        warn(f"not using {path}: {error}")
        path = None  # It may be some other file, named by mistake.
    before = cookies.dumps()
    try:
        yield cookies
    finally:
        if path and (after := cookies.dumps()) != before:
            try:
                _write_private(path, after)
            except OSError as error:
                warn(f"cannot keep cookies in {path}: {error.strerror}")


def _write_private(path: Path, content: bytes) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    descriptor, draft = tempfile.mkstemp(dir=path.parent)  # Mode 0600.
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(content)
        Path(draft).replace(path)
    finally:
        Path(draft).unlink(missing_ok=True)
