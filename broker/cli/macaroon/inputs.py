"""The arguments that the macaroon commands share."""

import functools
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, get_args

import click

from broker.macaroons import FLY, MACK, STANDARD, Format, MacaroonError, parse_bundle

_MAX_SECRET = 64 * 1024
# More than the largest bundle, so that the library is the one to refuse.
_MAX_INPUT = 32 * 1024 * 1024
_SCHEMES = {"standard": STANDARD, "mack": MACK, "fly": FLY}

FORMATS = click.Choice(get_args(Format))


def secret_file(name: str) -> bytes:
    """An option's type: the bytes of a file, less one trailing line end."""
    try:
        with Path(name).open("rb") as file:
            content = file.read(_MAX_SECRET + 1)
    except OSError as error:
        raise click.BadParameter(f"cannot read {name!r}: {error.strerror}") from None
    if len(content) > _MAX_SECRET:
        raise click.BadParameter(f"the file is larger than {_MAX_SECRET // 1024} KiB")
    secret = content[:-2] if content.endswith(b"\r\n") else content.removesuffix(b"\n")
    if not secret:
        raise click.BadParameter("the file is empty")
    return secret


def _read_credentials(
    _ctx: click.Context, _param: click.Parameter, pairs: Iterable[tuple[str, bytes]]
) -> dict[str, str]:
    headers = {location: secret.decode("latin-1") for location, secret in pairs}
    if not all(each.isascii() and each.isprintable() and " " in each for each in headers.values()):
        raise click.BadParameter("the file must hold one line, such as: Bearer SECRET")
    return headers


key_option = click.option(
    "--key-file",
    "key",
    type=secret_file,
    metavar="FILE",
    required=True,
    help="The file that holds the root key.",
)
caveat_option = click.option(
    "--caveat", "caveats", multiple=True, metavar="TEXT", help="A caveat to add. Repeatable."
)
credentials_option = click.option(
    "--credentials",
    type=(str, secret_file),
    multiple=True,
    callback=_read_credentials,
    metavar="URL FILE",
    help="Send the Authorization header in FILE to the third party at URL. Repeatable.",
)


def with_bundle(metavar: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Add the token argument and `--scheme`, and call the command with the parsed bundle."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @click.argument("token", metavar=metavar)
        @click.option(
            "--scheme",
            type=click.Choice(list(_SCHEMES)),
            help="How the token is signed; any other is refused. "
            "Default: as the token says, and standard for V1, V2 and JSON, which do not say.",
        )
        @functools.wraps(command)
        def parse_and_call(token: str, scheme: str | None, **options: Any) -> None:
            data = sys.stdin.buffer.read(_MAX_INPUT) if token == "-" else os.fsencode(token)
            bundle = parse_bundle(data, scheme=_SCHEMES[scheme or "standard"])
            if scheme and (found := bundle.root.scheme.name) != scheme:
                raise click.ClickException(f"the token is of the {found} scheme, not {scheme}")
            command(bundle, **options)

        return parse_and_call

    return decorate


@contextmanager
def blaming_the_call() -> Iterator[None]:
    """What the library refuses here came from the options, so it ends with exit 2."""
    try:
        yield
    except MacaroonError as error:
        raise click.UsageError(str(error)) from None
