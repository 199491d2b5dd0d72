"""From a site to the broker and back, and what ends a login."""

import asyncio

import pytest

from tests.support.broker import on_both_stores
from tests.support.gate import ALICE, BOB, CAROL, OPENING, WIKI, Browser, owner, site, uri_of

TWO_SITES = {"wiki": site(title="Team wiki"), "files": site("https://files.test")}


@pytest.fixture
async def broker(start_broker):
    return await start_broker(services=TWO_SITES, allowed_origins=["https://site.test"])


async def callback_for(browser, uri="/"):
    """A signed-in browser's hand-over, before it is used."""
    sent_off = await browser.fetch(uri, headers=OPENING)
    return uri_of((await browser.visitor.get(sent_off.headers["Location"])).headers["Location"])


@on_both_stores
async def test_two_pages_lead_back_to_the_same_path_and_query(broker):
    browser = Browser(broker)

    page = await browser.open("/a%20b/c?x=1&y=%2F")
    assert "Team wiki" in page.text
    admitted = await browser.follow(await browser.prove(page, ALICE))

    assert browser.url == f"{WIKI}/a%20b/c?x=1&y=%2F"
    assert (admitted.status, admitted.headers["Remote-User"]) == (200, ALICE)


async def test_the_cookie_is_host_only_and_named_for_its_site(broker):
    alice = (await Browser(broker).sign_in(ALICE)).at("files")

    answer = await alice.fetch(await callback_for(alice), headers=OPENING)

    cookie = answer.cookies["__Host-broker-gate-files"]
    assert (cookie["httponly"], cookie["secure"], cookie["samesite"]) == (True, True, "Lax")
    assert (cookie["domain"], cookie["path"]) == ("", "/")


async def test_a_second_site_opens_without_a_page(broker):
    alice = await Browser(broker).sign_in(ALICE)

    assert (await alice.at("files").open()).headers["Remote-User"] == ALICE


async def test_a_code_typed_for_a_website_opens_the_sites(broker):
    browser = Browser(broker)
    await broker.log_in(browser.visitor, ALICE)

    assert (await browser.open()).headers["Remote-User"] == ALICE


async def test_a_session_that_the_person_never_chose_is_confirmed_first(broker):
    browser = Browser(broker)
    _, mail = await broker.begin(browser.visitor, ALICE)
    await browser.visitor.get(mail.link)

    page = await browser.open()
    assert "Continue with this address?" in page.text
    forged = await browser.visitor.post(
        page.forms[0].action, page.forms[0].fields | {"decision": "approve", "form_token": "x"}
    )
    admitted = await browser.follow(await browser.visitor.submit(page, decision="approve"))

    assert (forged.status, admitted.status) == (403, 200)


async def test_another_site_cannot_send_the_address_form(broker):
    browser = Browser(broker)
    form = (await browser.open()).forms[0]

    answer = await browser.visitor.post(
        form.action, form.fields | {"email": ALICE}, headers={"Sec-Fetch-Site": "same-site"}
    )

    assert answer.status == 403


async def test_a_cookie_of_one_site_is_worthless_at_another(broker):
    alice = await Browser(broker).sign_in(ALICE)
    files = alice.at("files")
    files.cookies = {"__Host-broker-gate-files": alice.cookies["__Host-broker-gate-wiki"]}

    assert await files.status() == 401


async def test_a_handover_of_one_site_is_worthless_at_another(broker):
    files = (await Browser(broker).sign_in(ALICE)).at("files")
    callback, wiki = await callback_for(files), Browser(broker)
    wiki.cookies = {"__Host-broker-trip-wiki": files.cookies["__Host-broker-trip-files"]}

    answer = await wiki.fetch(callback, headers=OPENING)

    assert "problem" in answer.headers["Location"] and not answer.cookies


async def test_a_trip_of_one_site_is_worthless_at_another(broker):
    files = (await Browser(broker).sign_in(ALICE)).at("files")
    url = (await files.fetch(headers=OPENING)).headers["Location"]

    assert (await files.visitor.get(url.replace("/files/", "/wiki/"))).status == 400


@on_both_stores
async def test_a_handover_works_once(broker):
    files = (await Browser(broker).sign_in(ALICE)).at("files")
    callback = await callback_for(files)

    answers = await asyncio.gather(*(files.fetch(callback, headers=OPENING) for _ in range(6)))

    assert sum("__Host-broker-gate-files" in each.cookies for each in answers) == 1


@on_both_stores
async def test_a_handover_lasts_a_minute(broker):
    files = (await Browser(broker).sign_in(ALICE)).at("files")
    callback = await callback_for(files)
    broker.clock.advance(61)

    page = await files.follow(await files.fetch(callback, headers=OPENING))

    assert "This link has expired" in page.text
    assert await files.status() == 401


async def test_a_handover_works_only_in_the_browser_that_was_sent_off(broker):
    files = (await Browser(broker).sign_in(ALICE)).at("files")
    callback, other = await callback_for(files), Browser(broker, "files")
    await other.fetch(headers=OPENING)

    answer = await other.fetch(callback, headers=OPENING)

    assert answer.headers["Location"].endswith("#")
    assert (await other.follow(answer)).asks_for("email")
    assert await other.status() == 401
    await files.fetch(callback, headers=OPENING)
    assert await files.status() == 401, "the failed try must have spent it"


async def test_nginxs_check_spends_no_handover(broker):
    files = (await Browser(broker).sign_in(ALICE)).at("files")
    callback = await callback_for(files)

    assert await files.status(callback, headers=OPENING, endpoint="/check") == 401
    assert await files.status(callback, headers=OPENING, endpoint="/refusal") == 302
    assert await files.status() == 200


@pytest.mark.parametrize(
    "uri", ["//other.example/", "/\\other.example", "@other.example/", "/@other.example", ".x/"]
)
async def test_the_way_back_stays_on_the_site(broker, uri):
    alice = await Browser(broker).sign_in(ALICE, uri)

    assert alice.url.startswith(f"{WIKI}/")


async def test_twenty_restored_tabs_all_finish_with_one_mail(broker):
    browser = Browser(broker)
    sent_off = await asyncio.gather(*(browser.fetch(f"/{n}", headers=OPENING) for n in range(20)))
    pages = [await browser.follow(each) for each in sent_off]
    await browser.follow(await browser.prove(pages[0], ALICE))

    for number, page in enumerate(pages[1:], 1):
        admitted = await browser.follow(await browser.visitor.submit(page, email=ALICE))
        assert (admitted.status, browser.url) == (200, f"{WIKI}/{number}")
    assert len(browser.cookies) == 2


async def test_a_browser_that_refuses_the_sites_cookies_is_told_so(broker):
    class Nothing(dict):
        def __setitem__(self, name, value):
            pass

    browser = Browser(broker)
    browser.cookies = Nothing()

    assert "Your browser refuses cookies" in (await browser.sign_in(ALICE)).last.text


async def test_a_stranger_is_refused_after_the_proof_and_may_use_another_address(broker):
    browser = await Browser(broker).sign_in(BOB, "/docs")

    assert (browser.last.status, BOB in browser.last.text) == (403, True)
    page = await browser.visitor.submit(browser.last, decision="switch")
    admitted = await browser.follow(await browser.prove(page, ALICE))

    assert (admitted.headers["Remote-User"], browser.url) == (ALICE, f"{WIKI}/docs")


@on_both_stores
async def test_signing_out_ends_every_site_in_every_worker(broker, start_broker):
    twin, alice = await start_broker(beside=broker), await Browser(broker).sign_in(ALICE)
    files, copy = alice.at("files"), Browser(twin)
    await files.open()
    copy.cookies = dict(alice.cookies)
    assert await copy.status() == 200

    await alice.visitor.submit(await alice.open("/.broker/logout"))
    broker.clock.advance(2)

    assert [await each.status() for each in (alice, files, copy)] == [401, 401, 401]
    assert (await alice.open()).asks_for("email")


@pytest.mark.parametrize("how", ["revoke", "sign_out_everywhere"])
async def test_a_revoked_cookie_stays_dead_after_a_new_login(broker, how):
    alice, thief = await Browser(broker).sign_in(ALICE), Browser(broker)
    thief.cookies = dict(alice.cookies)
    async with owner(broker) as state:
        await getattr(state.revocations, how)(ALICE)
    broker.clock.advance(2)
    assert await thief.status() == 401

    await alice.sign_in(ALICE)

    assert (await alice.status(), await thief.status()) == (200, 401)


async def test_a_new_proof_of_the_same_address_leaves_the_sites_open(broker):
    alice = await Browser(broker).sign_in(ALICE)
    old = {cookie.key: cookie.value for cookie in alice.visitor.jar if "session" in cookie.key}

    await broker.log_in(alice.visitor, ALICE, prompt="login")
    broker.clock.advance(2)

    assert await alice.status() == 200
    with_old = await broker.visitor().get(broker.auth_url(prompt="none"), cookies=old)
    assert with_old.answer["error"] == "login_required"


async def test_a_proof_of_another_address_closes_the_sites(broker):
    alice = await Browser(broker).sign_in(ALICE)

    await broker.log_in(alice.visitor, CAROL)
    broker.clock.advance(2)

    assert await alice.status() == 401


@on_both_stores
async def test_login_ttl_counts_from_the_proof(start_broker):
    broker = await start_broker(services=TWO_SITES | {"wiki": site(login_ttl=100)})
    files = await Browser(broker, "files").sign_in(ALICE)
    broker.clock.advance(80)
    wiki = files.at("wiki")
    assert (await wiki.open()).status == 200

    broker.clock.advance(21)

    assert (await wiki.status(), await files.status()) == (401, 200)
    assert (await wiki.open()).asks_for("email")


@pytest.mark.parametrize("remember_ttl", [0, 60])
async def test_a_login_outlasts_what_the_broker_remembers(start_broker, remember_ttl):
    broker = await start_broker(services=TWO_SITES, remember_ttl=remember_ttl)
    alice = await Browser(broker).sign_in(ALICE)
    broker.clock.advance(3600)

    assert await alice.status() == 200
    assert (await alice.at("files").open()).asks_for("email")
    assert (await alice.visitor.get(broker.auth_url())).asks_for("email")
    await alice.visitor.submit(await alice.visitor.get(f"{broker.url}/logout"))
    broker.clock.advance(2)
    assert await alice.status() == 401


@pytest.mark.parametrize(
    ("change", "status"),
    [
        ({"services": {"wiki": site(allow=[CAROL])}}, 403),
        ({"blocked_domains": ["example.com"]}, 401),
    ],
)
async def test_the_settings_are_judged_at_each_request(broker, start_broker, change, status):
    alice = await Browser(broker).sign_in(ALICE)

    assert await alice.status(broker=await start_broker(beside=broker, **change)) == status


async def test_the_broker_may_live_under_a_path(start_broker):
    alice = await Browser(await start_broker(path="/login", services=TWO_SITES)).sign_in(ALICE)

    assert alice.last.status == 200


async def test_only_a_get_spends_a_handover(broker):
    files = (await Browser(broker).sign_in(ALICE)).at("files")
    callback = await callback_for(files)

    assert [await files.status(callback, method) for method in ("HEAD", "POST")] == [404, 404]
    assert (await files.follow(await files.fetch(callback, headers=OPENING))).status == 200
