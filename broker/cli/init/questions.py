"""What `broker init` needs to know. Each answer comes from its option, or else from a person."""

import sys
from dataclasses import dataclass, field
from typing import TypeVar

import click

from broker.config import ConfigError, is_loopback, origin_of, readers
from broker.config.hosts import split_server
from broker.config.people import EVERYONE, people
from broker.config.values import Reader, naming, shown, text

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Answers:
    url: str
    sender: str
    smtp: str
    smtp_user: str | None
    smtp_password: str | None = field(repr=False)
    site: str | None
    allow: tuple[str, ...]


def interview(
    url: str | None,
    sender: str | None,
    smtp: str | None,
    smtp_user: str | None,
    site: str | None,
    allow: str | None,
) -> Answers:
    # Who gives all that is required, as a script does, is asked for nothing optional.
    thorough = None in (url, sender, smtp)
    url = _answer("--url", url, "The broker's URL (like https://login.example.com)", _broker_url)
    sender = _answer("--from", sender, "The address that sends the login mails", readers.address)
    smtp = _answer("--smtp", smtp, "The mail server (like mail.example.com:587)", readers.server)

    if smtp_user is not None:
        smtp_user = _read("--smtp-user", smtp_user, text)
    elif thorough and not is_loopback(split_server(smtp, 25)[0]):
        smtp_user = _offer("Its user name (Enter for none)", text)
    password = None
    if smtp_user:
        password = _answer("The password", None, "Its password", text, hidden=True)

    def site_origin(value: object) -> str:
        origin = readers.origin(_with_scheme(value))
        if origin == origin_of(url):
            raise ConfigError("that is the broker's own origin", "give the app a host of its own")
        return origin

    question = "A web app to put behind the login (like https://wiki.example.com{})"
    if site is not None or allow is not None:
        site = _answer("--site", site, question.format(""), site_origin)
    elif thorough:
        site = _offer(question.format("; Enter for none"), site_origin)
    question = "Who may enter it (like bob@example.org, *@example.com)"
    members = _answer("--allow", allow, question, _members) if site else ()
    return Answers(url, sender, smtp, smtp_user, password, site, members)


def _answer(
    option: str, given: str | None, question: str, read: Reader[T], *, hidden: bool = False
) -> T:
    if given is not None:
        return _read(option, given, read)
    typed = _ask(question, read, hidden=hidden, optional=False)
    if typed is None:
        raise ConfigError(f"{option} is missing", hint="give it, or run this in a terminal")
    return typed


def _offer(question: str, read: Reader[T]) -> T | None:
    return _ask(question, read, hidden=False, optional=True)


def _ask(question: str, read: Reader[T], *, hidden: bool, optional: bool) -> T | None:
    """A person is asked again after a mistake. A pipe is not: its next line answers another."""
    if not sys.stdin.isatty():
        line = sys.stdin.readline().strip().removeprefix("\ufeff")
        return _read(question.partition(" (")[0], line, read) if line else None
    while line := click.prompt(
        question, default="" if optional else None, show_default=False, hide_input=hidden
    ):
        if optional and not line.strip():
            break
        try:
            return read(line)
        except ConfigError as error:
            click.echo(f"  {error}")
    return None


def _read(name: str, given: str, read: Reader[T]) -> T:
    with naming(name):
        return read(given)


def _with_scheme(value: object) -> str:
    url = text(value)
    if "://" in url:
        return url
    return f"{'http' if is_loopback(url.partition(':')[0]) else 'https'}://{url}"


def _broker_url(value: object) -> str:
    return readers.base_url(_with_scheme(value))


def _members(value: object) -> tuple[str, ...]:
    members = people(text(value).replace(",", " ").split())
    if not members:
        raise ConfigError("it names nobody", hint="write an address, or *@example.com")
    # A new file has no [users] or [groups] to which a name could refer.
    for each in members:
        if each != EVERYONE and "@" not in each:
            hint = "write an address, '*@example.com' for a domain, or '*' for anyone"
            raise ConfigError(f"{shown(each)} is no address", hint)
    return tuple(dict.fromkeys(members))
