"""The example file and the reference page keep up with the code."""

import re
import tomllib

import pytest

from broker.config import Provider, Service, Settings, load_settings
from broker.config.portier import OLD_SECTIONS, REDIS_VARIABLES, WITHOUT_EFFECT
from broker.config.schema import TOP_LEVEL
from broker.config.sections import LINK, PROVIDER, SERVICE
from tests.support.tools import ROOT

EXAMPLE = (ROOT / "config.toml.example").read_text(encoding="utf-8")
REFERENCE = (ROOT / "docs" / "settings.md").read_text(encoding="utf-8")


def uncommented(text):
    return tomllib.loads(re.sub(r"^#(?=[^#\s]|  )", "", text, flags=re.MULTILINE))


def rows(heading):
    """The default and the meaning of each name in the tables that have this first heading."""
    tables = re.findall(rf"^\| {heading} \| Default .*?\n\n", REFERENCE + "\n", re.M | re.S)
    cells = re.findall(r"^\| `(\w+)` \| (.*?) \|(.*)\|$", "".join(tables), re.M)
    return {name: (default, meaning) for name, default, meaning in cells}


def test_every_field_can_be_set():
    assert {*TOP_LEVEL, "dev"} == set(Settings.__struct_fields__)
    assert {*SERVICE, "name"} == set(Service.__struct_fields__)
    assert {*PROVIDER, "name"} == set(Provider.__struct_fields__)


def test_the_example_loads_as_it_stands(caplog):
    assert load_settings(ROOT / "config.toml.example", {}).smtp_server
    assert caplog.messages == []


def test_the_example_shows_every_setting():
    shown = uncommented(EXAMPLE)

    assert shown.keys() == TOP_LEVEL.keys()
    assert shown["services"]["files"].keys() == SERVICE.keys()
    assert {key for each in shown["providers"].values() for key in each} == PROVIDER.keys()


def test_the_examples_defaults_are_true_and_its_sections_load(parse):
    top, sections = EXAMPLE.split("## Sections")
    defaults = uncommented(re.sub(r".*# example\n", "", top))

    assert parse(**defaults) == parse(**tomllib.loads(EXAMPLE))
    assert parse(**uncommented(f"##{sections}")).services["files"].title == "Example Files"


@pytest.mark.parametrize(
    ("heading", "names", "secrets"),
    [
        ("Setting", TOP_LEVEL, Settings.SECRETS),
        ("Key of a service", SERVICE, Service.SECRETS),
        ("Key of a provider", PROVIDER, Provider.SECRETS),
        ("Key of an override", LINK, set()),
    ],
)
def test_the_reference_lists_every_setting_and_marks_the_secrets(heading, names, secrets):
    listed = rows(heading)

    assert listed.keys() == names.keys()
    assert {name for name, (_, meaning) in listed.items() if "*secret*" in meaning} == secrets


def test_the_references_defaults_are_true():
    for name, (default, _) in rows("Setting").items():
        actual = getattr(Settings(), name)
        if default.startswith("`"):
            assert TOP_LEVEL[name](tomllib.loads(f"x = {default[1:-1]}")["x"]) == actual, name
        elif name != "limits":
            assert actual == {"unset": None, "required": "", "none": {}}[default], name


def test_the_references_examples_load(parse):
    values = tomllib.loads("".join(re.findall(r"```toml\n(.*?)```", REFERENCE, re.S)))

    assert "limits" in values
    assert parse(**values).limits == Settings().limits


def test_the_page_on_moving_names_all_that_is_accepted_only_for_portiers_sake():
    page = (ROOT / "docs" / "portier.md").read_text(encoding="utf-8")

    for name in (*WITHOUT_EFFECT, *REDIS_VARIABLES, *(f"[{each}]" for each in OLD_SECTIONS)):
        assert f"`{name}`" in page
