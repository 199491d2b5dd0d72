"""The mail's link in a browser that lacks the site's `state` and PKCE verifier."""

import pytest
from yarl import URL

from tests.support.broker import SITE
from tests.support.gate import ALICE, Browser, site

STOCK = {"response_type": "code", "state": "s"}
PKCE = {"response_type": "code", "code_challenge": "c" * 43, "code_challenge_method": "S256"}
LOOPBACK = {"client_id": "http://127.0.0.1:8", "redirect_uri": "http://127.0.0.1:8/callback"}


async def opened_on_a_phone(broker, **params):
    laptop, phone = broker.visitor(), broker.visitor()
    waiting, mail = await broker.begin(laptop, **STOCK | params)
    return laptop, waiting, phone, await phone.get(mail.link), mail


@pytest.mark.parametrize("params", [{}, PKCE | {"state": None}])
async def test_the_code_typed_there_leads_to_the_site_which_needs_no_second_mail(broker, params):
    laptop, waiting, phone, page, mail = await opened_on_a_phone(broker, **params)
    assert "bob@example.com" in page.text and "Continue here" not in page.text

    done = await phone.submit(page, code=mail.code)

    assert done.headers["Location"] == f"{SITE}/"
    assert "code" in (await phone.get(broker.auth_url(**STOCK))).answer
    assert len(broker.smtp.mails) == 1
    assert (await laptop.submit(waiting, code=mail.code)).status == 400


async def test_a_scanner_gets_nothing_and_cannot_lock_the_first_window_out(broker):
    laptop, waiting, scanner, page, mail = await opened_on_a_phone(broker)

    pressed = [await scanner.submit(page) for _ in range(6)]
    guessed = [await scanner.submit(page, code="test") for _ in range(6)]

    assert {(each.status, bool(each.answer)) for each in pressed + guessed} == {(403, False)}
    assert pressed[-1].asks_for("code") and not guessed[-1].asks_for("code")
    assert (await scanner.submit(page, code=mail.code)).status == 403
    assert "code" in (await laptop.submit(waiting, code=mail.code)).answer


async def test_guesses_in_both_browsers_count_together(broker):
    laptop, waiting, phone, page, mail = await opened_on_a_phone(broker)
    for _ in range(5):
        await laptop.submit(waiting, code="wrong")

    assert (await phone.submit(page, code=mail.code)).status == 403


async def test_another_site_cannot_sign_a_browser_in_with_a_mail_of_its_own(broker):
    _, _, eve, page, mail = await opened_on_a_phone(broker)
    form, confirm = page.forms[0].fields | {"code": mail.code}, f"{broker.url}/confirm"
    fresh, steered = broker.visitor(), broker.visitor()
    await steered.get(mail.link)

    assert (await fresh.post(confirm, form)).status == 403
    assert (await steered.post(confirm, form)).status == 403
    assert (await eve.post(confirm, form, headers={"Sec-Fetch-Site": "cross-site"})).status == 403
    assert (await eve.post(confirm, form | {"link": "another"})).status == 400
    assert (await eve.post(confirm, form)).status == 303


async def test_a_second_tab_does_not_undo_the_first(broker):
    _, _, phone, page, mail = await opened_on_a_phone(broker)
    await phone.get(mail.link)

    assert (await phone.submit(page, code=mail.code)).status == 303


@pytest.mark.parametrize(
    ("settings", "params"), [({"remember_ttl": 0}, {}), ({}, {"prompt": "login"}), ({}, LOOPBACK)]
)
async def test_where_no_session_could_help_only_the_first_window_does(
    start_broker, settings, params
):
    broker = await start_broker(**settings)
    laptop, waiting, phone, page, mail = await opened_on_a_phone(broker, **params)
    query = URL(mail.link).query

    assert (page.forms, "where you started" in page.text) == ([], True)
    by_hand = {"session": query["session"], "link": query["code"]}
    assert (await phone.post(f"{broker.url}/confirm", by_hand)).status == 403
    assert "code" in (await laptop.submit(waiting, code=mail.code)).answer


@pytest.mark.parametrize("params", [{"state": None}, {"response_type": "id_token"}])
async def test_other_requests_continue_with_one_click(broker, params):
    _, _, phone, page, _ = await opened_on_a_phone(broker, **params)

    assert {"code", "id_token"} & (await phone.submit(page)).answer.keys()


async def test_a_request_in_json_mode_continues_with_one_click(broker):
    program, phone = broker.visitor(Accept="application/json"), broker.visitor()
    await program.get(broker.auth_url(login_hint="bob@example.com", **STOCK))

    page = await phone.get((await broker.smtp.next_mail()).link)

    assert "code" in (await phone.submit(page)).answer


async def test_behind_the_gate_it_leads_to_the_page_that_was_asked_for(start_broker):
    broker = await start_broker(services={"wiki": site()})
    laptop, phone = Browser(broker), Browser(broker)
    await laptop.visitor.submit(await laptop.open("/plans?year=3"), email=ALICE)
    mail = await broker.smtp.next_mail()

    done = await phone.visitor.submit(await phone.visitor.get(mail.link), code=mail.code)

    assert (await phone.follow(done)).headers["Remote-User"] == ALICE
    assert phone.url.endswith("/plans?year=3")
