import asyncio
import re

import pytest
from yarl import URL

from tests.support.broker import SITE, on_both_stores

JSON = {"Accept": "application/json"}


@on_both_stores
async def test_the_mailed_code_gives_the_site_a_token(broker):
    bob = broker.visitor()
    page, mail = await broker.begin(bob, "Bob@Example.com")

    assert mail.to == "bob@example.com"
    assert mail.subject == f"Code: {mail.code} - Finish logging into {SITE}"
    assert re.fullmatch(r"([ybndrfg8ejkmcpqxot1uwisza345h769]{6} ?){2}", mail.code)
    claims = await broker.claims((await bob.submit(page, code=mail.code)).answer["id_token"])
    assert claims == {
        "iss": broker.issuer,
        "aud": SITE,
        "sub": "bob@example.com",
        "email": "bob@example.com",
        "email_verified": True,
        "email_original": "Bob@Example.com",
        "nonce": "a-nonce",
        "amr": ["email"],
        "iat": claims["iat"],
        "exp": claims["iat"] + 600,
        "auth_time": pytest.approx(claims["iat"], abs=60),
    }


@pytest.mark.parametrize(
    "retype", [str.upper, lambda code: code.replace(" ", ""), lambda code: f" {code}\u00a0\n"]
)
async def test_a_code_may_be_typed_carelessly(broker, retype):
    bob = broker.visitor()
    page, mail = await broker.begin(bob)

    assert "id_token" in (await bob.submit(page, code=retype(mail.code))).answer


async def test_one_wrong_code_then_the_right_one(broker):
    bob = broker.visitor()
    page, mail = await broker.begin(bob)

    again = await bob.submit(page, code="wrong")

    assert again.status == 403
    assert 'role="alert"' in again.body
    assert "id_token" in (await bob.submit(again, code=mail.code)).answer


async def test_the_link_completes_in_the_browser_that_started_and_only_once(broker):
    bob = broker.visitor()
    _, mail = await broker.begin(bob)

    assert "id_token" in (await bob.get(mail.link)).answer
    used = await bob.get(mail.link)
    assert (used.status, used.answer) == (400, {})
    assert "again" in used.text


async def test_only_the_browser_that_started_sees_the_code_page_again(broker):
    bob = broker.visitor()
    _, mail = await broker.begin(bob)
    reloaded = str(URL(mail.link).without_query_params("code"))

    stranger, again = await broker.visitor().get(reloaded), await bob.get(reloaded)

    assert not stranger.asks_for("code") and "bob@" not in stranger.body
    assert again.answer == {}
    assert "id_token" in (await bob.submit(again, code=mail.code)).answer


async def test_an_expired_login_takes_neither_link_nor_code(broker):
    bob = broker.visitor()
    page, mail = await broker.begin(bob)
    broker.clock.advance(901)

    for refused in await bob.get(mail.link), await bob.submit(page, code=mail.code):
        assert (refused.status, refused.answer) == (400, {})
        assert "again" in refused.text


@on_both_stores
@pytest.mark.parametrize("finish_by", ["code", "link"])
async def test_a_mail_scanner_cannot_lock_the_person_out(broker, finish_by):
    bob, scanner = broker.visitor(), broker.visitor()
    page, mail = await broker.begin(bob)
    assert (await scanner.request("HEAD", mail.link)).status == 405
    offer = await scanner.get(mail.link)
    assert offer.answer == {}

    assert "id_token" in (await scanner.submit(offer)).answer
    assert (await scanner.submit(offer)).status == 400
    assert (await scanner.get(mail.link)).status == 400
    assert len(scanner.jar) == 0

    done = await (bob.submit(page, code=mail.code) if finish_by == "code" else bob.get(mail.link))
    assert "id_token" in done.answer


async def test_link_and_code_do_not_pass_for_each_other(broker):
    bob = broker.visitor()
    page, mail = await broker.begin(bob)
    link = URL(mail.link)
    form = {"session": link.query["session"]}

    assert (await bob.submit(page, code=link.query["code"])).status == 403
    assert (await bob.get(link.update_query(code=mail.code.replace(" ", "")))).status == 400
    assert (await bob.post(link.with_query(None), form | {"link": mail.code})).status == 400
    for name in "code", "link":
        by_json = form | {name: link.query["code"]}
        assert (await bob.post(link.with_query(None), by_json, headers=JSON)).status == 403


async def test_sending_again_keeps_the_first_code_and_the_count_of_guesses(broker):
    bob = broker.visitor()
    page, first = await broker.begin(bob)
    await bob.submit(page, action="resend")
    await broker.smtp.next_mail()
    assert "id_token" in (await bob.submit(page, code=first.code)).answer

    page, first = await broker.begin(bob, "eve@example.com")
    for _ in range(5):
        await bob.submit(page, code="wrong")
    await bob.submit(page, action="resend")
    second = await broker.smtp.next_mail()
    assert (await bob.submit(page, code=second.code)).status == 403
    assert "id_token" in (await bob.get(first.link)).answer


async def test_the_log_says_why_sending_again_failed(broker, caplog):
    bob = broker.visitor()
    page, _ = await broker.begin(bob)
    broker.smtp.defer()

    assert (await bob.submit(page, action="resend")).status == 503
    assert "451 4.3.0" in caplog.text


async def test_one_login_sends_at_most_five_mails(broker):
    bob = broker.visitor()
    page, _ = await broker.begin(bob)

    pages = await asyncio.gather(*(bob.submit(page, action="resend") for _ in range(8)))

    assert sorted(each.status for each in pages) == [200] * 4 + [429] * 4
    assert len(broker.smtp.mails) == 5


async def test_the_fifth_guess_is_still_judged(broker):
    bob = broker.visitor()
    page, mail = await broker.begin(bob)
    for _ in range(4):
        await bob.submit(page, code="wrong")

    assert "id_token" in (await bob.submit(page, code=mail.code)).answer


@on_both_stores
async def test_racing_requests_over_two_processes(start_broker):
    first = await start_broker()
    both = [first, await start_broker(beside=first)]
    client = first.visitor(**JSON)

    async def race(guess):
        session = (await client.get(first.auth_url(login_hint="bob@example.com"))).json["session"]
        form = {"session": session, "code": guess(await first.smtp.next_mail())}
        posts = (client.post(f"{each.url}/confirm", form) for each in both * 10)
        return [page.json for page in await asyncio.gather(*posts)]

    assert sum("id_token" in answer for answer in await race(lambda mail: mail.code)) == 1
    await race(lambda mail: "wrong")
    metrics = [(await client.get(f"{each.url}/metrics")).body for each in both]
    judged = re.findall(r"(?m)^portier_auth_email_code_incorrect (\d+)", "".join(metrics))
    assert sum(map(int, judged)) == 5


async def test_two_tabs_both_finish(broker):
    bob = broker.visitor()
    _, first = await broker.begin(bob)
    _, second = await broker.begin(bob, "robert@example.com")

    for mail in first, second:
        claims = await broker.claims((await bob.get(mail.link)).answer["id_token"])
        assert claims["email"] == mail.to


async def test_one_logins_code_is_no_good_for_another(broker):
    eve = broker.visitor()
    bobs_page, _ = await broker.begin(eve, "bob@example.com")
    _, own_mail = await broker.begin(eve, "eve@example.com")

    assert (await eve.submit(bobs_page, code=own_mail.code)).status == 403


@on_both_stores
async def test_short_codes_are_cut_off_after_ten_wrong_guesses_in_a_day(start_broker):
    broker = await start_broker(code_format="digits")
    bob, eve = broker.visitor(), broker.visitor()
    page, short = await broker.begin(bob)
    assert re.fullmatch(r"\d{6}", short.code)
    for _ in range(2):
        eves_page, mail = await broker.begin(eve)
        for _ in range(5):
            await eve.submit(eves_page, code=f"{(int(mail.code) + 1) % 10**6:06}")

    assert (await bob.submit(page, code=short.code)).status == 403
    await bob.submit(page, action="resend")
    long = await broker.smtp.next_mail()
    assert len(long.code) == 13
    assert "id_token" in (await bob.submit(page, code=long.code)).answer
    assert len((await broker.begin(eve, "carol@example.com"))[1].code) == 6


async def test_right_short_codes_do_not_count_as_guesses(start_broker):
    broker = await start_broker(code_format="digits")

    for _ in range(11):
        assert "id_token" in await broker.log_in(broker.visitor())
    assert len(broker.smtp.mails[-1].code) == 6


async def test_an_international_address_is_normalised_and_mailed(broker):
    token = (await broker.log_in(broker.visitor(), "BJÖRN@göteborg.test"))["id_token"]

    assert (await broker.claims(token))["email"] == "björn@xn--gteborg-90a.test"
    assert broker.smtp.mails[0].to == "björn@xn--gteborg-90a.test"
    assert "SMTPUTF8" in broker.smtp.mails[0].options


@pytest.mark.parametrize(
    "address", ["a@x.test;b@y.test", "a@127.0.0.1", "a@x.test\r\nBcc: b@y.test", "<img>@x.test"]
)
async def test_a_bad_address_is_refused_without_mail(broker, address):
    bob = broker.visitor()

    hinted = await bob.get(broker.auth_url(login_hint=address))
    typed = await bob.submit(await bob.get(broker.auth_url()), email=address)

    assert hinted.answer["error"] == "invalid_request"
    assert (typed.status, typed.asks_for("email")) == (400, True)
    assert "<img>" not in typed.body
    assert broker.smtp.mails == []


async def test_a_blocked_domain_gets_no_mail(start_broker):
    broker = await start_broker(blocked_domains=["example.com"])

    page = await broker.visitor().get(broker.auth_url(login_hint="bob@example.com"))

    assert "blocked" in page.answer["error_description"]
    assert broker.smtp.mails == []


async def test_the_person_is_told_when_mail_fails_and_keeps_their_slots(start_broker):
    broker = await start_broker(limits=None)
    bob = broker.visitor()
    broker.smtp.defer()
    for _ in range(3):
        page = await bob.get(broker.auth_url(login_hint="bob@example.com"))
        assert (page.status, page.headers["Retry-After"]) == (503, "5")
    broker.smtp.recover()

    assert "id_token" in await broker.log_in(bob)


async def test_a_recipient_that_the_mail_server_refuses_is_asked_again(broker):
    broker.smtp.refused["bob@example.com"] = "550 5.1.1 No such user"

    page = await broker.visitor().get(broker.auth_url(login_hint="bob@example.com"))

    assert (page.status, page.asks_for("email")) == (400, True)


async def test_another_address_or_cancelling_ends_the_login(broker):
    bob = broker.visitor()
    page, abandoned = await broker.begin(bob, state="s")

    page = await bob.submit(await bob.submit(page, action="restart"), email="rob@example.com")
    assert (await bob.get(abandoned.link)).status == 400
    cancelled = await bob.submit(page, action="cancel")
    assert (cancelled.answer["error"], cancelled.answer["state"]) == ("access_denied", "s")
    assert (await bob.get((await broker.smtp.next_mail()).link)).status == 400


async def test_spaces_around_an_address_do_not_matter(broker):
    assert "id_token" in await broker.log_in(broker.visitor(), " bob@example.com\u00a0")
    assert broker.smtp.mails[0].to == "bob@example.com"
