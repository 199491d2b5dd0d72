"""The Python examples of a page run in order, as one program."""

import re

import pytest

from tests.support.tools import ROOT

PAGES = ["docs/macaroons.md", "docs/formats.md"]
EXAMPLE = re.compile(r"^```python\n(.*?)^```$", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", PAGES)
def test_the_examples_run(page):
    text = (ROOT / page).read_text(encoding="utf-8")
    examples = list(EXAMPLE.finditer(text))
    names = {"__name__": "example"}

    assert examples
    for example in examples:
        # Blank lines in front make a traceback point at the page's own line.
        padding = "\n" * text.count("\n", 0, example.start(1))
        exec(compile(padding + example[1], ROOT / page, "exec"), names)
