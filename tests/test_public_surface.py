"""What a program may rely on stays: public_surface.txt lists it, and only ever grows.

`python -m tests.test_public_surface` prints the present surface in that file's form.
"""

import asyncio
import enum
import inspect
import re
from collections import defaultdict
from pathlib import Path
from typing import Literal, get_args, get_origin

import click
import pytest

import broker.client
import broker.macaroons
from broker.app import open_app
from broker.cli import main
from broker.config import Provider, Service, Settings, parse_settings, schema, sections
from broker.discharge.conditions import NAMES
from tests.support.broker import signing_key

PROMISES = Path(__file__).with_name("public_surface.txt")
# Only the library makes these, so their constructors are no promise.
NOT_CONSTRUCTED = {"DCacheGrant", "FlyCaveat", "Macaroon", "Verified"}
# Only the broker's own forms and redirects lead there, so these routes are no promise.
OWN_ROUTES = {"/account/passkeys", "/gate/*/enter", "/gate/*/problem", "/passkey", "/sign-in"}
ASSIGNED = re.compile(r"self\.(\w+)(?=[^=(\n]* = )")


@pytest.fixture(scope="module")
def present():
    return promises(surface())


def test_nothing_that_was_promised_is_gone(present):
    kept = present | {(name, word.removesuffix("=")) for name, word in present}

    assert sorted(promises(PROMISES.read_text()) - kept) == []


def test_whatever_is_new_is_promised_on_purpose(present):
    assert sorted(present - promises(PROMISES.read_text())) == []


def promises(text):
    """A line is `NAME: WORD WORD`. The name is a promise, and so is each word."""
    lines = (line.partition(":") for line in text.splitlines())
    return {(name, word) for name, _, words in lines for word in ["", *words.split()]}


def surface():
    entries = [*exports(), *commands(main, "broker"), *settings(), *asyncio.run(routes())]
    entries += [(f"condition {name}", ()) for name in NAMES]
    return "".join(" ".join([f"{name}:", *words]) + "\n" for name, words in entries)


def exports():
    for package in (broker.macaroons, broker.client):
        for name in sorted(package.__all__):
            value, path = getattr(package, name), f"{package.__name__}.{name}"
            if inspect.isclass(value):
                yield from members(value, path)
            elif get_origin(value) is Literal:
                yield path, get_args(value)
            else:
                yield path, parameters(value) if inspect.isfunction(value) else ()


def members(kind, path):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("broker.")]
    if issubclass(kind, Exception):
        yield path, [f"is-{base.__name__}" for base in ours[1:]]
    elif issubclass(kind, enum.Enum) or kind.__name__ in NOT_CONSTRUCTED:
        yield path, ()
    else:
        yield path, parameters(kind)
    names = {name for base in ours for name in [*vars(base), *inspect.get_annotations(base)]}
    names |= {name for base in ours for name in ASSIGNED.findall(inspect.getsource(base))}
    for name in sorted(name for name in names if not name.startswith("_")):
        member = getattr(kind, name, None)
        is_method = inspect.isfunction(member) or inspect.ismethod(member)
        yield f"{path}.{name}", parameters(member) if is_method else ()


def parameters(function):
    """`1.key` can come first by position, `*caveats` takes the rest, and `format=` is optional."""
    words = ["async"] if inspect.iscoroutinefunction(function) else []
    given = [
        each for each in inspect.signature(function).parameters.values() if each.name != "self"
    ]
    for position, each in enumerate(given, 1):
        marks = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**", each.KEYWORD_ONLY: ""}
        optional = "" if each.default is each.empty else "="
        words.append(marks.get(each.kind, f"{position}.") + each.name + optional)
    return words


def commands(command, path):
    words = []
    for each in command.params:
        if isinstance(each, click.Argument):
            words.append(each.name.upper())
            continue
        words += [*each.opts, *each.secondary_opts]
        words += [f"{each.opts[0]}={choice}" for choice in getattr(each.type, "choices", ())]
    yield path, words
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from commands(command.get_command(context, name), f"{path} {name}")


def settings():
    for prefix, readers, secrets in [
        ("", schema.TOP_LEVEL, Settings.SECRETS),
        ("services.NAME.", sections.SERVICE, Service.SECRETS),
        ("providers.NAME.", sections.PROVIDER, Provider.SECRETS),
        ("domain_overrides.DOMAIN.", sections.LINK, ()),
    ]:
        for name in sorted(readers):
            yield f"setting {prefix}{name}", [f"{name}_file"] if name in secrets else ()


async def routes():
    methods = defaultdict(set)
    async with open_app(parse_settings({"keytext": signing_key()}, dev=True)) as app:
        for route in app.router.routes():
            methods[re.sub(r"{\w+}", "*", route.resource.canonical)].add(route.method)
    return [
        (f"route {path}", sorted(methods[path])) for path in sorted(methods.keys() - OWN_ROUTES)
    ]


if __name__ == "__main__":
    print(surface(), end="")
