"""Codes and addresses as people type and paste them."""

import sys
import unicodedata

import pytest

from broker.login.codes import read_code
from tests.support.holder import Holder

ZEROS = [chr(n) for n in range(sys.maxunicode) if unicodedata.decimal(chr(n), None) == 0]


def in_digits_of(zero, code):
    return "".join(chr(ord(zero) + int(c)) if c.isdigit() else c for c in code)


async def type_address(broker, typed):
    person = broker.visitor()
    return person, await person.submit(await person.get(broker.auth_url()), email=typed)


async def finish(broker, person, page):
    mail = await broker.smtp.next_mail()
    return await broker.claims((await person.submit(page, code=mail.code)).answer["id_token"])


@pytest.mark.parametrize("code_format", ["digits", "long"])
async def test_a_code_may_be_typed_in_arabic_digits_among_invisible_marks(
    start_broker, code_format
):
    broker = await start_broker(code_format=code_format)
    bob = broker.visitor()
    page, mail = await broker.begin(bob)

    typed = "\u200f" * 70 + "\u3164" + in_digits_of("٠", mail.code)

    assert "id_token" in (await bob.submit(page, code=typed)).answer


def test_the_digits_of_every_script_are_read():
    assert {read_code(in_digits_of(zero, "0123456789")) for zero in ZEROS} == {"0123456789"}
    assert read_code("〇一二三四五六七八九") == "0123456789"
    assert read_code("①②③ ፬፭፮") == "123456"


@pytest.mark.parametrize(
    "typed",
    ["\u200bBob@example.org\u200b", "Bob <Bob@example.org>", "mailto:Bob@example.org?subject=Hi"],
)
async def test_a_pasted_address_logs_in_as_the_clean_one(broker, typed):
    claims = await finish(broker, *await type_address(broker, typed))

    assert (claims["sub"], claims["email_original"]) == ("bob@example.org", "Bob@example.org")


async def test_a_hint_with_invisible_marks_comes_back_as_sent_and_finds_the_session(broker):
    bob, hint = broker.visitor(), "\ufeffbob@example.org\u200b"

    claims = await broker.claims((await broker.log_in(bob, hint))["id_token"])

    assert (claims["sub"], claims["email_original"]) == ("bob@example.org", hint)
    assert "id_token" in (await bob.get(broker.auth_url(login_hint=hint))).answer


async def test_a_hint_cannot_put_a_name_into_email_original(broker):
    page = await broker.visitor().get(broker.auth_url(login_hint="Admin <eve@example.org>"))

    assert page.answer["error"] == "invalid_request"


@pytest.mark.parametrize("chosen", ["o'brien@example.org", "o’brien@example.org"])
async def test_a_person_chooses_between_a_curly_apostrophe_and_the_plain_one(broker, chosen):
    person, question = await type_address(broker, "o’brien@example.org")
    assert "Did you mean" in question.text
    assert broker.smtp.mails == []

    claims = await finish(broker, person, await person.submit(question, email=chosen))

    assert claims["sub"] == chosen


async def test_a_full_width_address_can_only_become_the_plain_one(broker):
    person, question = await type_address(broker, "ｂｏｂ＠example.org")

    assert [form.controls for form in question.forms] == [[("email", "bob@example.org")]]
    page = await person.submit(question, email="bob@example.org")
    assert (await finish(broker, person, page))["sub"] == "bob@example.org"


async def test_a_curly_hint_is_mailed_as_it_is_and_the_page_asks(broker):
    page, mail = await broker.begin(broker.visitor(), "o’brien@example.org")

    assert mail.to == "o’brien@example.org"
    assert "Did you mean o'brien@example.org" in page.text


@pytest.mark.parametrize("padding", [" ", "\u00ad", "x"])
async def test_a_huge_address_is_refused_at_a_user_url_and_not_echoed(broker, padding):
    holder = Holder(broker)
    flow = await holder.start(await holder.box("is-authenticated-user"))
    bob = broker.visitor()

    page = await bob.submit(await bob.get(flow.user_url), email="bob@example.com" + padding * 8192)

    assert (page.status, broker.smtp.mails) == (400, [])
    assert len(page.body) < 4096
