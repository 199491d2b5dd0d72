"""What the code imports, pyproject.toml declares and constraints.txt pins."""

import ast
import functools
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from tests.support.tools import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
OWN = {"broker", "bench", "examples", "tests"}
INSTALLED_BY_HAND = {"atheris"}


def by_name(lines):
    return {canonicalize_name(each.name): each for each in map(Requirement, lines)}


PRODUCT = by_name(PROJECT["dependencies"])
EXTRAS = {name: by_name(lines) for name, lines in PROJECT["optional-dependencies"].items()}
TESTING = EXTRAS["test"]
PINNED = by_name((ROOT / "constraints.txt").read_text().split())


def sources(*folders):
    files = (file for folder in folders for file in (ROOT / folder).rglob("*.py"))
    return [file for file in files if "node_modules" not in file.parts]


@functools.cache
def distribution_of():
    return {name: canonicalize_name(each[0]) for name, each in packages_distributions().items()}


def imported_by(files):
    """The distributions behind every import, be it in a function."""
    modules = set()
    for file in files:
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                modules.update(alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                modules.add(node.module.partition(".")[0])
    return {distribution_of().get(name, name) for name in modules - OWN - sys.stdlib_module_names}


def test_the_product_declares_what_it_imports_and_no_more():
    files = sources("broker", "examples")
    adapters = {file for file in files if file.stem.startswith("for_")}

    assert imported_by(set(files) - adapters) == PRODUCT.keys()
    for adapter in adapters:
        extra = EXTRAS.get(adapter.stem.removeprefix("for_"), {})
        assert imported_by([adapter]) <= {*PRODUCT, *extra}, adapter


def test_the_tests_declare_what_they_import():
    assert imported_by(sources("tests", "bench")) - {*PRODUCT, *TESTING} <= INSTALLED_BY_HAND


@pytest.fixture
def pins():
    return {name: Version(str(pin.specifier).removeprefix("==")) for name, pin in PINNED.items()}


def test_all_that_is_declared_is_pinned_within_its_bounds(pins):
    for name, requirement in (PRODUCT | TESTING).items():
        assert pins[name] in requirement.specifier, name


def test_aiohttp_is_bound_to_the_minor_version_whose_internals_are_tested(pins):
    major, minor = pins["aiohttp"].release[:2]

    for untested in (f"{major}.{minor - 1}.99", f"{major}.{minor + 1}"):
        assert untested not in PRODUCT["aiohttp"].specifier
