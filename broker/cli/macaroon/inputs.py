"""The arguments that the macaroon commands share."""

import functools
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click

from broker.cli.macaroon.files import header_file, read_file, root_key_file, warn
from broker.cli.macaroon.finding import find_bundle
from broker.macaroons import (
    FLY,
    MACK,
    STANDARD,
    Bundle,
    FormatError,
    MacaroonError,
    Scheme,
    parse_bundle,
)

# More than the largest bundle, so that the library is the one to refuse.
_MAX_INPUT = 32 * 1024 * 1024
_SCHEMES = {"standard": STANDARD, "mack": MACK, "fly": FLY}
_SHORTEST_TOKEN = 48
_EXTERNAL_TICKETS = re.compile(rb'"cdata"\s*:\s*\{\s*"')

Command = Callable[..., None]

key_option = click.option(
    "--key-file",
    "key",
    type=root_key_file,
    metavar="FILE",
    required=True,
    help="The file that holds the root key.",
)
credentials_option = click.option(
    "--credentials",
    type=(str, header_file),
    multiple=True,
    callback=lambda _context, _option, pairs: dict(pairs),
    metavar="URL FILE",
    help="Send the Authorization header in FILE to the third party at URL. Repeatable.",
)


def with_bundle(metavar: str, *, judges: bool = False) -> Callable[[Command], Command]:
    """Add the token argument and `--scheme`, and call the command with the parsed bundle.

    Scripts hand strangers' text to a command that `judges`, and a stranger must not get away with
    naming one of our files. With `--scheme`, such a command takes only the token as it is sent.
    """

    def decorate(command: Command) -> Command:
        @click.argument("token", metavar=metavar)
        @click.option(
            "--scheme",
            type=click.Choice(list(_SCHEMES)),
            help="How the token is signed; any other is refused. "
            "Default: as the token says, and standard for V1, V2 and JSON, which do not say.",
        )
        @functools.wraps(command)
        def parse_and_call(token: str, scheme: str | None, **options: Any) -> None:
            if judges and scheme:
                bundle = parse_bundle(_given(token), scheme=_SCHEMES[scheme])
            else:
                bundle = _found(token, _SCHEMES[scheme or "standard"], judges=judges)
            if scheme and (found := bundle.root.scheme.name) != scheme:
                raise click.ClickException(f"the token is of the {found} scheme, not {scheme}")
            command(bundle, **options)

        return parse_and_call

    return decorate


def _given(argument: str) -> bytes:
    return sys.stdin.buffer.read(_MAX_INPUT) if argument == "-" else os.fsencode(argument)


def _names_a_file(argument: str, scheme: Scheme) -> bool:
    if argument == "-" or not os.path.exists(argument):  # noqa: PTH110 (Path's raises if long)
        return False
    try:
        parse_bundle(_given(argument), scheme=scheme)
    except FormatError:
        return True
    return False


def _person_means_the_file(name: str) -> bool:
    """No spelling of the name can show it, since a stranger can spell it so too. Nor can a terminal
    alone, which a script inherits."""
    at_terminal = sys.stdin is not None and sys.stdin.isatty() and sys.stderr.isatty()
    return at_terminal and click.confirm(f"Verify the token in the file {name!r}?", err=True)


def _found(argument: str, scheme: Scheme, *, judges: bool) -> Bundle:
    is_file = _names_a_file(argument, scheme) and (not judges or _person_means_the_file(argument))
    data = read_file(argument, _MAX_INPUT) if is_file else _given(argument)
    try:
        bundle = find_bundle(data, scheme)
    except FormatError as error:
        # The argument is not repeated, since it may be most of a secret.
        if is_file:
            raise FormatError(f"the file holds no readable token: {error}") from None
        if argument not in ("-", "") and (len(argument) < _SHORTEST_TOKEN or "." in argument[-7:]):
            if judges:
                raise FormatError(f"{error}; for a token in a file, use: verify - < FILE") from None
            raise FormatError(f"there is no such file, and it is no token: {error}") from None
        raise
    if _EXTERNAL_TICKETS.search(data):
        warn(
            "this bakery macaroon keeps its tickets outside, in cdata. "
            "No other format holds them, so keep the original for getting discharges."
        )
    return bundle


@contextmanager
def blaming_the_call() -> Iterator[None]:
    """What the library refuses here came from the options, so it ends with exit 2."""
    try:
        yield
    except MacaroonError as error:
        raise click.UsageError(str(error)) from None
