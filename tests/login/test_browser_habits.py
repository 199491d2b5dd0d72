"""What browsers do by themselves: prefetching, going back, and keeping cookies."""

import pytest
from yarl import URL

from tests.support.broker import SITE
from tests.support.holder import Holder

PREFETCHING = [
    {"Sec-Purpose": "prefetch"},
    {"Sec-Purpose": "prefetch;prerender"},
    {"Sec-Purpose": "prefetch;anonymous-client-ip"},
    {"Purpose": "prefetch"},
    {"X-Moz": "prefetch"},
    {"X-Purpose": "Preview"},
]
SUSPENSIONS = [{"blocked_domains": ["example.com"]}, {"remember_ttl": 0}, {"remember_ttl": 60}]
WIKI = {"wiki": {"title": "Team wiki", "secret": "s" * 32, "redirect_uris": [f"{SITE}/callback"]}}


def cookies(visitor, kind):
    return [each.key for each in visitor.jar if each.key.startswith(f"broker-{kind}-")]


async def test_a_prefetch_spends_no_link_and_is_not_kept_for_the_visit(broker):
    bob = broker.visitor()
    _, mail = await broker.begin(bob)

    for headers in PREFETCHING:
        early = await bob.get(mail.link, headers=headers)
        assert (early.status, early.answer) == (403, {})

    assert "id_token" in (await bob.get(mail.link)).answer


async def test_a_prefetch_sends_no_mail_signs_nobody_out_and_takes_no_providers_answer(broker):
    bob, early = broker.visitor(), PREFETCHING[0]
    token = (await broker.log_in(bob))["id_token"]

    pages = [
        await bob.get(broker.auth_url(login_hint="carol@example.com"), headers=early),
        await bob.get(f"{broker.url}/logout?id_token_hint={token}", headers=early),
        await bob.get(f"{broker.url}/callback?state=s&code=c", headers=early),
    ]

    assert [page.status for page in pages] == [403] * 3
    assert len(broker.smtp.mails) == 1
    assert "id_token" in (await bob.get(broker.auth_url(prompt="none"))).answer


@pytest.mark.parametrize("ending", ["code", "cancel"])
async def test_going_back_after_a_login_leads_to_the_site(broker, ending):
    bob = broker.visitor()
    page, mail = await broker.begin(bob)
    await bob.submit(page, **({"code": mail.code} if ending == "code" else {"action": "cancel"}))
    await broker.log_in(bob, "robert@example.com")
    code_page = str(URL(mail.link).without_query_params("code"))

    for back in await bob.get(code_page), await bob.submit(page, code=mail.code):
        assert f'href="{SITE}"' in back.body
        assert back.answer == {}
    assert SITE not in (await broker.visitor().get(code_page)).body


async def test_unfinished_logins_leave_few_cookies_and_the_newest_twenty_work(broker):
    bob = broker.visitor()

    mails = [(await broker.begin(bob))[1] for _ in range(52)]

    assert len(cookies(bob, "login")) == 48
    for mail in mails[-1], mails[-20]:
        assert "id_token" in (await bob.get(mail.link)).answer


async def test_cookies_of_an_earlier_release_are_cleared_a_few_at_a_time(broker):
    bob = broker.visitor()
    bob.jar.update_cookies({f"broker-login-{n:08}": "x" for n in range(100)}, URL(broker.url))

    page, mail = await broker.begin(bob)

    assert len(cookies(bob, "login")) < 100
    assert len(page.headers.getall("Set-Cookie")) <= 10
    assert "id_token" in (await bob.get(mail.link)).answer


async def test_unanswered_consent_pages_leave_few_cookies(broker):
    bob, holder = broker.visitor(), Holder(broker)
    await broker.log_in(bob)

    for _ in range(50):
        flow = await holder.start(await holder.box("is-authenticated-user"))
        page = await bob.get(flow.user_url)

    assert len(cookies(bob, "consent")) == 48
    assert "Request approved" in (await bob.submit(page, decision="approve")).text


@pytest.mark.parametrize("suspension", SUSPENSIONS)
async def test_signing_out_ends_a_session_that_the_settings_have_suspended(
    start_broker, suspension
):
    usual = await start_broker()
    strict, bob = await start_broker(beside=usual, **suspension), usual.visitor()
    await usual.log_in(bob)
    copy = usual.visitor(Cookie="; ".join(f"{each.key}={each.value}" for each in bob.jar))
    usual.clock.advance(120)

    page = await bob.get(f"{strict.url}/logout")
    if page.forms:
        page = await bob.post(f"{strict.url}/logout", page.forms[0].fields)
    assert "signed out" in page.text

    assert (await copy.get(usual.auth_url(prompt="none"))).answer["error"] == "login_required"


@pytest.mark.parametrize("suspension", SUSPENSIONS)
async def test_the_next_persons_login_ends_a_suspended_session_too(start_broker, suspension):
    usual = await start_broker()
    strict, bob = await start_broker(beside=usual, **suspension), usual.visitor()
    await usual.log_in(bob)
    copy = usual.visitor(Cookie="; ".join(f"{each.key}={each.value}" for each in bob.jar))

    page, mail = await strict.begin(bob, "carol@example.org")
    await bob.post(f"{strict.url}/confirm", page.forms[0].fields | {"code": mail.code})

    assert (await copy.get(usual.auth_url(prompt="none"))).answer["error"] == "login_required"


@pytest.mark.parametrize("client_id", ["wiki", SITE])
async def test_a_service_is_named_by_its_title_beside_its_origin(start_broker, client_id):
    broker = await start_broker(services=WIKI)
    bob, url = broker.visitor(), broker.auth_url(client_id=client_id)

    asking = await bob.get(url)
    waiting = await bob.submit(asking, email="bob@example.com")
    mail = await broker.smtp.next_mail()
    await bob.submit(waiting, code=mail.code)
    offering = await bob.get(url + "&prompt=consent")

    for text in asking.text, waiting.text, mail.text, mail.html, offering.text:
        assert f"Team wiki ({SITE})" in text
    assert mail.subject == f"Code: {mail.code} - Finish logging into {SITE}"


async def test_a_cross_site_post_which_shows_no_login_cookie_still_clears_the_oldest(broker):
    listed = ".".join(f"login-{n:08}" for n in range(48))
    browser = broker.visitor(Cookie=f"broker-ties={listed}")

    page = await browser.post(
        f"{broker.url}/auth", URL(broker.auth_url(login_hint="b@x.test")).query
    )

    assert page.headers.getall("Set-Cookie")[0].startswith("broker-login-00000000=; Max-Age=0")
