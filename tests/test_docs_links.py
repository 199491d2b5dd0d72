"""Every file, heading and test that the manual names exists, and its pages are laid out alike."""

import re
from urllib.parse import unquote

import pytest

from tests.support.tools import ROOT

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
FENCED = re.compile(r"^ *```.*?^ *```$", re.MULTILINE | re.DOTALL)
CODE = re.compile(r"`[^`\n]*`")
LINK = re.compile(r'\]\(([^)\s]+)\)|(?:src|href)="([^"]+)"|^\[[^]]+\]: +(\S+)', re.MULTILINE)
TEST = re.compile(r"(?<![\w/.])(tests/[\w./*-]*[\w*])(?:::(\w+))?")
NAMED_TEST = re.compile(r"\[`?(test_\w+)`?\]\(([^)#]+)\)")
GENERATED = re.compile(r"<!-- figures -->.*?<!-- [^>]*figures -->", re.DOTALL)
COLUMNS = 100

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@every_page
def test_relative_links_lead_to_a_file_and_a_heading(page):
    links = ["".join(groups) for groups in LINK.findall(CODE.sub("", prose(page)))]

    assert [link for link in links if not leads_somewhere(page, link)] == []


@every_page
def test_the_tests_that_are_named_exist(page):
    text = page.read_text(encoding="utf-8")
    named = [(ROOT, path, name) for path, name in TEST.findall(text)]
    named += [(page.parent, path, name) for name, path in NAMED_TEST.findall(text)]

    assert [(path, name) for base, path, name in named if not defines(base, path, name)] == []


@every_page
def test_prose_is_wrapped(page):
    lines = [line.strip() for line in GENERATED.sub("", prose(page)).splitlines() if too_long(line)]

    assert [line for line in lines if not line.startswith(("|", "<img", "!["))] == []


def test_the_index_lists_every_page():
    index = (ROOT / "docs" / "README.md").read_text(encoding="utf-8")
    names = {page.name for page in ROOT.glob("docs/*.md")} - {"README.md"}

    assert {name for name in names if f"]({name})" not in index} == set()


def too_long(line):
    """A line of one word, such as a link, cannot be wrapped."""
    return len(line) > COLUMNS and " " in line.strip()


def leads_somewhere(page, link):
    if re.match(r"[a-z]+:", link):
        return True
    path, _, anchor = unquote(link).partition("#")
    target = (page.parent / path).resolve() if path else page
    if not (target.is_relative_to(ROOT) and target.exists()):
        return False
    return not anchor or anchor in anchors(target)


def anchors(page):
    """As GitHub makes them from headings."""
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


def defines(base, path, name):
    found = list(base.glob(path)) if "*" in path else [base / path]
    return any(
        each.exists() and (not name or f"def {name}(" in each.read_text(encoding="utf-8"))
        for each in found
    )


def prose(page):
    return FENCED.sub("", page.read_text(encoding="utf-8"))
