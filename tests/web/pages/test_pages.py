"""What pages and mail contain, and the headers that they are sent with."""

import re
from html.parser import HTMLParser

import jinja2
import pytest
from msgspec import Struct
from msgspec.structs import astuple, replace

from broker.account.sections import Listing
from broker.config import Settings
from broker.discharge.consent.return_to import Destination
from broker.discharge.flows.request_summary import RequestSummary
from broker.mail.base import Mail
from broker.oidc.authorization.pages import Question
from broker.web.pages import Pages
from broker.web.templates import BUILT_IN
from tests.support.samples import BY_NAME, CODE, ERRORS, LINK, MAILS, PAGES, TITLE, compose, render

SETTINGS = Settings(public_url="https://id.example.com/login")
HOSTILE = "\"'><script>alert(1)</script><a onclick=x %(title)s {{ 7*7 }} &amp;"
LANGUAGES = ["en", "de", "es", "fr", "nl"]


@pytest.fixture(scope="module")
def pages():
    return Pages(SETTINGS)


class Document(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.elements, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data

    def shape(self):
        return [(tag, list(attributes)) for tag, attributes in self.elements]

    def values(self, *names):
        return [each[name] for _, each in self.elements for name in names if name in each]


def html_of(pages, sample, language="en", **changes):
    if sample in MAILS:
        return compose(pages, sample.name, language, **changes).html
    return render(pages, sample.name, language, **changes).text


def with_text(value, text):
    """The value with the text added to every string in it."""
    match value:
        case str() if value:
            return value + text
        case dict():
            return {name + text: with_text(each, text) for name, each in value.items()}
        case RequestSummary() | Destination() | Question():
            return type(value)(*(with_text(each, text) for each in value))
        case list() | tuple():
            return [with_text(each, text) for each in value]
        case Listing():
            return Listing(value.name, with_text(value.rows, text))
        case Struct():
            return type(value)(*with_text(astuple(value), text))
        case Mail():
            return Mail(value.to + text, value.subject + text, value.text + text, "")
    return value


def test_every_template_has_a_sample():
    files = {path.relative_to(BUILT_IN).as_posix() for path in BUILT_IN.rglob("*.html")}
    parts = {name for name in files if name.endswith(("layout.html", "macros.html"))}
    listings = BY_NAME["account/overview"].context["listings"]
    parts |= {f"account/sections/{each.name}.html" for each in listings}
    parts |= {name for name in files if name.startswith("account/site/")}

    assert files - parts == {s.template for s in PAGES} | {s.template + ".html" for s in MAILS}


@pytest.mark.parametrize("sample", PAGES + MAILS, ids=lambda sample: sample.name)
def test_hostile_text_stays_text_in_every_language(pages, sample):
    def filled(language, text):
        context = {key: with_text(value, text) for key, value in sample.context.items()}
        keys = {key: sample.context[key] for key in context.keys() & {"problem", "role", "outcome"}}
        return Document(html_of(pages, sample, language, **context | keys))

    for language in LANGUAGES:
        harmless, hostile = filled(language, "MARK"), filled(language, HOSTILE)

        assert hostile.shape() == harmless.shape()
        assert hostile.text == harmless.text.replace("MARK", HOSTILE)
        assert hostile.values("value", "href", "action") == [
            value.replace("MARK", HOSTILE) for value in harmless.values("value", "href", "action")
        ]


def test_pages_have_no_inline_code_and_no_outside_assets(pages):
    for sample in PAGES:
        for tag, attributes in Document(html_of(pages, sample)).elements:
            assert tag != "style"
            assert not [name for name in attributes if name == "style" or name.startswith("on")]
            if tag in ("script", "link", "img"):
                assert (attributes.get("src") or attributes["href"]).startswith("/login/static/")


def test_mail_loads_nothing(pages):
    for sample in MAILS:
        html = html_of(pages, sample)

        assert not Document(html).values("src")
        assert "url(" not in html


@pytest.mark.parametrize("template", sorted({s.template for s in PAGES if "problem" in s.context}))
def test_each_problem_has_words_of_its_own(pages, template):
    by_problem = {s.context["problem"]: s for s in reversed(PAGES) if s.template == template}

    assert len({html_of(pages, sample) for sample in by_problem.values()}) == len(by_problem)


def test_an_unknown_problem_reads_as_a_bad_request(pages):
    assert render(pages, "error", problem="new").text == render(pages, "error:bad_request").text


@pytest.mark.parametrize("problem", ERRORS)
def test_every_error_says_what_to_do_next(pages, problem):
    page = render(pages, "error", problem=problem, detail=None).text

    assert re.search("[Gg]o back|reload|start again", page)


@pytest.mark.parametrize(
    ("seconds", "words"),
    [
        (1, "1 second."),
        (0.2, "1 second."),
        (119, "119 seconds"),
        (121, "3 minutes"),
        (86400, "24 hours"),
    ],
)
def test_a_wait_is_rounded_up_to_a_unit_that_people_use(pages, seconds, words):
    assert f"try again in {words}" in render(pages, "error:wait", retry_after=seconds).text


def test_pages_cannot_be_framed_cached_or_traced(pages):
    response = render(pages, "error", status=400)
    policy = response.headers["Content-Security-Policy"]

    assert response.status == 400
    assert response.headers["Content-Type"] == "text/html; charset=utf-8"
    assert response.headers["Cache-Control"] == "no-store"
    assert response.headers["Referrer-Policy"] == "no-referrer"
    assert {"default-src 'none'", "frame-ancestors 'none'"} <= set(policy.split("; "))
    assert "unsafe" not in policy


def test_an_operators_policy_replaces_ours_and_frames_stay_forbidden():
    headers = render(Pages(replace(SETTINGS, csp="default-src 'self'")), "index").headers

    assert headers["Content-Security-Policy"] == "default-src 'self'"
    assert headers["X-Frame-Options"] == "DENY"


def test_a_cookie_set_on_one_page_is_not_on_the_next(pages):
    render(pages, "index").headers["Set-Cookie"] = "session=secret"

    assert "Set-Cookie" not in render(pages, "index").headers


def test_a_missing_variable_is_an_error_and_not_a_blank(pages):
    context = {**BY_NAME["mail/login"].context}
    del context["code"]

    with pytest.raises(jinja2.UndefinedError):
        pages.mail("mail/login", "a@example.com", "en", **context)


def test_undecodable_input_is_shown_again_without_a_crash(pages):
    assert 'value="a?@x.test"' in render(pages, "address", email="a\udcff@x.test").text


def test_forms_post_under_the_public_url(pages):
    actions = Document(render(pages, "code").text).values("action")

    assert actions == ["https://id.example.com/login/confirm"] * 2


def test_only_development_mode_links_to_the_inbox(pages):
    assert "/dev/inbox" not in render(pages, "code").text
    assert "/login/dev/inbox" in render(Pages(replace(SETTINGS, dev=True)), "code").text


def test_only_digit_codes_bring_up_the_number_pad(pages):
    assert Document(render(pages, "code:digits").text).values("inputmode") == ["numeric"]
    assert Document(render(pages, "code").text).values("inputmode") == []


def test_no_code_is_asked_for_once_typing_is_over(pages):
    assert "code" not in Document(render(pages, "code:too_many_guesses").text).values("name")


def test_mail_is_not_offered_where_the_provider_is_required(pages):
    assert "mail" not in Document(render(pages, "provider_failed:required").text).values("value")


@pytest.mark.parametrize("language", LANGUAGES)
def test_consent_shows_who_asks_from_where_and_when(pages, language):
    facts = BY_NAME["discharge/consent"].context["facts"]
    text = Document(render(pages, "discharge/consent", language).text).text

    for fact in (facts.title, *facts.purposes, facts.ip, facts.agent, facts.time):
        assert fact in text


def test_consent_neither_focuses_a_control_nor_ticks_remember(pages):
    for name in ("discharge/consent", "discharge/consent:by_code"):
        assert Document(render(pages, name).text).values("autofocus", "checked") == []


def test_the_subject_leads_with_the_code(pages):
    assert compose(pages, "mail/login").subject == f"Code: {CODE} - Finish logging into {TITLE}"


@pytest.mark.parametrize("language", LANGUAGES)
@pytest.mark.parametrize("name", ["mail/login", "discharge/mail", "discharge/mail:principal"])
def test_code_and_link_stand_on_lines_of_their_own(pages, name, language):
    mail = compose(pages, name, language)

    assert {CODE, LINK} <= set(mail.text.splitlines())
    assert CODE in mail.subject
    assert CODE in Document(mail.html).text
    assert Document(mail.html).values("href") == [LINK]


def test_a_subject_is_one_line_of_plain_text(pages):
    subject = compose(pages, "mail/login", title="R&D <1>\r\nBcc: x@y.test\u2028").subject

    assert subject.endswith("into R&D <1> Bcc: x@y.test")


def test_mail_says_when_its_link_needs_the_first_browser(pages):
    bound, portable = compose(pages, "mail/login:bound"), compose(pages, "mail/login")

    assert "where you started" in bound.text
    assert "where you started" in bound.html
    assert "where you started" not in portable.text + portable.html
