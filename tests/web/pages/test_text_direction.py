"""Text from strangers cannot reorder the words around it."""

import pytest

from broker.config import Settings
from broker.web.pages import Pages
from tests.support.samples import compose, render

CONTROLS = "\u061c\u200e\u200f\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"
HEBREW = "שלום"


@pytest.fixture(scope="module")
def pages():
    return Pages(Settings(public_url="http://localhost:3333"))


def overridden(folder, name, text):
    (folder / name).parent.mkdir(exist_ok=True)
    (folder / name).write_text(text, encoding="utf-8")
    return Pages(Settings(public_url="http://localhost:3333", templates_dir=folder))


def test_no_direction_control_reaches_a_page_or_a_mail(pages):
    odd = {"title": f"a{CONTROLS}b", "address": f"c{CONTROLS}d"}
    plain = {"title": "ab", "address": "cd"}

    assert render(pages, "continue", **odd).text == render(pages, "continue", **plain).text
    assert compose(pages, "mail/login", **odd) == compose(pages, "mail/login", **plain)


def test_right_to_left_text_is_set_apart_from_its_sentence(pages):
    mail = compose(pages, "mail/login", title=f"\u2069{HEBREW}\u2029{HEBREW}")

    for text in mail.text, mail.html:
        assert f"\u2068{HEBREW}\u2069\u2029\u2068{HEBREW}\u2069" in text
    assert mail.subject.endswith(f"into \u2068{HEBREW}\u2069 \u2068{HEBREW}\u2069")


def test_what_a_form_carries_stays_exact(pages):
    state = HEBREW + CONTROLS

    assert f'value="{state}"' in render(pages, "forward", fields={"state": state}).text


def test_a_new_template_is_covered_without_asking(tmp_path):
    source = '<i title="{{ title }}">{{ title ~ "!" if title else 1 }}</i>{{ {"a": title}.a }}'
    pages = overridden(tmp_path, "first_window.html", source)

    assert render(pages, "first_window", title="\u202ex").text == '<i title="\u202ex">x!</i>x'


def test_a_translation_keeps_its_own_marks(tmp_path):
    catalog = 'msgid "Do not share them with anyone."\nmsgstr "\u200f%s"\n' % HEBREW  # noqa: UP031
    mail = compose(overridden(tmp_path, "locales/he.po", catalog), "mail/login", "he")

    assert f"\n\u200f{HEBREW}\n" in mail.text
    assert f"\n\u200f{HEBREW}\n" in mail.html
