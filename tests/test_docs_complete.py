"""The manual's lists are whole. tests/config holds the same for the settings."""

import re

import click

from broker.cli import main
from tests.support.tools import ROOT


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def named_in_source(pattern):
    sources = (path.read_text(encoding="utf-8") for path in ROOT.glob("broker/**/*.py"))
    return {name for source in sources for name in re.findall(pattern, source)}


def commands(group=main, prefix="broker"):
    for name in group.list_commands(None):
        command = group.get_command(None, name)
        if isinstance(command, click.Group):
            yield from commands(command, f"{prefix} {name}")
        else:
            yield f"{prefix} {name}", command


def test_every_command_and_option_is_listed():
    text = page("commands.md")
    names = [name for name, _ in commands()]
    options = {name for _, each in commands() for param in each.params for name in param.opts}

    assert "broker keys reseal" in names
    assert [name for name in names if name not in text] == []
    assert [name for name in options if name.startswith("--") and f"`{name}" not in text] == []


async def test_every_metric_is_listed(broker):
    served = (await broker.visitor().get(f"{broker.url}/metrics")).body
    names = re.findall(r"^# TYPE (?:portier_)?(\w+)", served, re.MULTILINE)

    assert "broker_proofs_total" in names
    assert [name for name in names if not re.search(f"`{name}[`{{]", page("operations.md"))] == []


def test_every_audit_event_is_listed():
    events = named_in_source(r'\baudit(?:_made)?\(\s*(?:visit, )?"(\w+)"')

    assert {"proof", "discharge", "share"} <= events
    assert {name for name in events if f"| `{name}` |" not in page("operations.md")} == set()


def test_every_table_of_records_is_listed():
    tables = named_in_source(r'(?:Table|SingleUse|Holdings)\([\w., ]+"([\w-]+)"')

    assert {"session", "shares", "challenge"} <= tables
    assert {name for name in tables if f"{name}:HASH`" not in page("storage.md")} == set()
