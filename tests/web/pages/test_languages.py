"""The choice of a language, and the catalogs' agreement with the templates."""

import re

import pytest
from aiohttp.test_utils import make_mocked_request
from babel.messages.extract import extract_from_dir
from babel.messages.frontend import parse_mapping_cfg
from babel.messages.pofile import read_po
from hypothesis import given
from hypothesis import strategies as st

from broker.config import ConfigError, Settings
from broker.web.languages import Languages
from broker.web.pages import Pages
from broker.web.templates import BUILT_IN
from tests.support.samples import compose, render

TRANSLATED = ["de", "es", "fr", "nl"]


@pytest.fixture(scope="module")
def pages():
    return Pages(Settings(public_url="http://localhost:3333"))


@pytest.fixture(scope="module")
def messages():
    with (BUILT_IN / "locales" / "babel.cfg").open() as file:
        methods, options = parse_mapping_cfg(file)
    return {found[2] for found in extract_from_dir(BUILT_IN, methods, options)}


def catalog(language):
    with (BUILT_IN / "locales" / f"{language}.po").open("rb") as file:
        return [message for message in read_po(file, abort_invalid=True) if message.id]


def with_catalog(folder, name, text):
    (folder / "locales").mkdir()
    (folder / "locales" / name).write_text(text, encoding="utf-8")
    return Pages(Settings(public_url="http://localhost:3333", templates_dir=folder))


@pytest.mark.parametrize(
    ("locales", "header", "language"),
    [
        ("", "", "en"),
        ("", "*", "en"),
        ("", "de-CH,de;q=0.9,en;q=0.8", "de"),
        ("", "en-US,de;q=0.9", "en"),
        ("", "ja, FR-ca ; Q=0.5, nl;q=0.4", "fr"),
        ("", "de;q=0.2,es;q=0.7", "es"),
        ("", "nl,de", "nl"),
        ("", "de;q=0", "en"),
        ("", "de;q=nan,;;,fr;q=0.1", "fr"),
        ("", "deu,des", "en"),
        ("ja es-419 fr", "de", "es"),
        ("nl_BE", "de", "nl"),
        ("en", "de", "en"),
        ("ja ../de", "fr", "fr"),
    ],
)
def test_the_sites_wish_comes_first_and_then_the_browsers(pages, locales, header, language):
    request = make_mocked_request("GET", "/", headers={"Accept-Language": header})

    assert pages.language(request, locales) == language
    assert f'lang="{language}"' in pages.render(request, "index.html", locales=locales).text


_PREFERENCES = st.text() | st.text("defr-_;q=01., *")


@given(_PREFERENCES, _PREFERENCES)
def test_any_preferences_give_a_language_that_we_have(locales, header):
    assert Languages([BUILT_IN]).choose(locales, header) in ["en", *TRANSLATED]


def test_pages_and_mail_are_translated_with_their_plurals(pages):
    assert "15 Minuten" in render(pages, "code", "de").text
    assert "1 Minute " in render(pages, "code", "de", minutes=1).text
    assert "15 minutos" in compose(pages, "mail/login", "es").text


def test_mail_in_a_language_that_is_gone_is_english(pages):
    assert compose(pages, "mail/login", "it") == compose(pages, "mail/login", "en")


@pytest.mark.parametrize("language", TRANSLATED)
def test_a_catalog_translates_exactly_the_templates_messages(messages, language):
    assert {message.id for message in catalog(language) if not message.fuzzy} == messages


@pytest.mark.parametrize("language", TRANSLATED)
def test_translations_keep_placeholders_and_markup(language):
    def forms(text):
        return [text] if isinstance(text, str) else list(text)

    def skeleton(text):
        return sorted(re.findall(r"<b>%\(\w+\)s</b>|%\(\w+\)s|[%<>&\"]", text))

    for message in catalog(language):
        for original, translation in zip(forms(message.id), forms(message.string), strict=True):
            assert translation, f"{original!r} is not translated"
            assert skeleton(translation) == skeleton(original), original


def test_an_operator_adds_a_language_and_english_fills_its_gaps(tmp_path):
    text = '\ufeffmsgid "Check your email"\nmsgstr "Você tem e-mail"\n'
    page = render(with_catalog(tmp_path, "pt_BR.po", text), "code", "pt-BR").text

    assert 'lang="pt-br"' in page
    assert "Você tem e-mail" in page
    assert "15 minutes" in page


def test_an_added_language_brings_its_plural_rule(tmp_path):
    text = """msgid ""
msgstr "Plural-Forms: nplurals=3; plural=(n==1 ? 0 : n<5 ? 1 : 2);\\n"

msgid "You can try again in %(num)s second."
msgid_plural "You can try again in %(num)s seconds."
msgstr[0] "Za %(num)s sekundu."
msgstr[1] "Za %(num)s sekundy."
msgstr[2] "Za %(num)s sekund."
"""

    assert "Za 42 sekund." in render(with_catalog(tmp_path, "cs.po", text), "error:wait", "cs").text


@pytest.mark.parametrize(("language", "rest"), [("de", "15 Minuten"), ("en", "15 minutes")])
def test_an_operator_rewords_one_message_and_keeps_the_rest(tmp_path, language, rest):
    pages = with_catalog(tmp_path, f"{language}.po", 'msgid "Continue"\nmsgstr "Go!"\n')
    page = render(pages, "code", language).text

    assert "Go!" in page
    assert rest in page


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("it.po", 'msgid "Continue"\nmsgstr "Vai a %(title)s"', "unknown placeholder"),
        ("it.po", 'msgid "Continue"\nmsgstr "100% avanti"', "stray %"),
        ("it.po", 'msgid "Continue"\nmsgstr "Vai a %s"', "unknown placeholder"),
        ("it.po", "Continue = Avanti", "cannot use"),
        ("italiano.po", "", "not named for a language"),
    ],
)
def test_a_broken_catalog_stops_the_start(tmp_path, name, text, cause):
    with pytest.raises(ConfigError, match=cause):
        with_catalog(tmp_path, name, text)
