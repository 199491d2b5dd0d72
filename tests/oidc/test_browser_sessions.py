import pytest
from yarl import URL

from tests.support.broker import SITE, on_both_stores

OTHER = {"client_id": "https://other.test", "redirect_uri": "https://other.test/"}


@pytest.fixture
async def bob(broker):
    """Signed in to SITE."""
    bob = broker.visitor()
    bob.id_token = (await broker.log_in(bob))["id_token"]
    return bob


async def silently(broker, visitor, **params):
    return (await visitor.get(broker.auth_url(prompt="none", **params))).answer


@on_both_stores
async def test_a_second_login_needs_no_mail_and_keeps_the_time_of_the_proof(broker, bob):
    first = await broker.claims(bob.id_token)
    broker.clock.advance(100)

    for params in {}, {"prompt": "none"}, {"max_age": "10000"}, {"id_token_hint": bob.id_token}:
        page = await bob.get(broker.auth_url(login_hint="BOB@example.com", **params))
        claims = await broker.claims(page.answer["id_token"])
        assert (claims["auth_time"], claims["sub"]) == (first["auth_time"], first["sub"])
        assert claims["email_original"] == "BOB@example.com"
    assert len(broker.smtp.mails) == 1


async def test_a_new_site_learns_nothing_until_the_person_agrees_once(broker, bob):
    assert (await silently(broker, bob, **OTHER))["error"] == "login_required"
    page = await bob.get(broker.auth_url(login_hint="bob@example.com", **OTHER))
    assert page.answer == {}

    assert (await bob.submit(page, decision="deny")).answer["error"] == "access_denied"
    assert (await silently(broker, bob, **OTHER))["error"] == "login_required"
    assert "id_token" in (await bob.submit(page, decision="approve")).answer
    assert "id_token" in await silently(broker, bob, **OTHER)


@pytest.mark.parametrize("path", ["/out?to=https://evil.test", "/callback?next=https://evil.test"])
async def test_another_page_of_an_unregistered_site_gets_no_token_unasked(broker, bob, path):
    """Anyone can name a page that redirects onward, and a fragment follows the redirect."""
    assert (await silently(broker, bob, redirect_uri=SITE + path)).get("error") == "login_required"
    assert (await bob.get(broker.auth_url(redirect_uri=SITE + path))).asks_for("decision")


async def test_one_agreement_covers_the_redirect_uris_that_a_service_lists(start_broker):
    uris = [f"{SITE}/callback", f"{SITE}/renew"]
    broker = await start_broker(services={"files": {"redirect_uris": uris}})

    for client_id in "files", SITE:
        bob = broker.visitor()
        await broker.log_in(bob, client_id=client_id)
        assert "id_token" in await silently(broker, bob, client_id=client_id, redirect_uri=uris[1])


async def test_email_original_is_never_someone_elses_address(broker, bob):
    form = (await bob.get(broker.auth_url(**OTHER))).forms[0]
    edited = {"decision": "approve", "email": "Bob@example.com", "login_hint": "ann@example.com"}

    token = (await bob.post(form.action, form.fields | edited)).answer["id_token"]

    assert (await broker.claims(token, OTHER["client_id"]))["email_original"] == "Bob@example.com"


async def test_a_new_site_cannot_test_a_guess_at_the_address(broker, bob):
    right = await silently(broker, bob, login_hint="bob@example.com", **OTHER)
    wrong = await silently(broker, bob, login_hint="rob@example.com", **OTHER)
    nobody = await silently(broker, broker.visitor(), **OTHER)

    assert right == wrong == nobody


async def test_agreement_cannot_be_forged(broker, bob):
    form = (await bob.get(broker.auth_url(**OTHER))).forms[0]
    genuine = form.fields | {"decision": "approve"}

    for refused in (
        await bob.post(form.action, genuine | {"form_token": "guess"}),
        await bob.post(form.action, genuine | {"form_token": ""}),
        await bob.post(form.action, genuine, headers={"Sec-Fetch-Site": "same-site"}),
        await bob.post(form.action, genuine, headers={"Origin": "https://other.test"}),
        await bob.get(URL(form.action).with_query(genuine)),
    ):
        assert (refused.status, refused.answer) == (403, {})


@pytest.mark.parametrize("params", [{"prompt": "login"}, {"max_age": "1"}, {"max_age": "0"}])
async def test_a_site_can_demand_a_fresh_proof(broker, bob, params):
    form = (await bob.get(broker.auth_url(prompt="consent"))).forms[0]
    broker.clock.advance(2)

    shortcut = await bob.post(form.action, form.fields | params | {"decision": "approve"})
    fresh = await broker.claims((await broker.log_in(bob, **params))["id_token"])

    assert shortcut.answer == {}
    assert fresh["auth_time"] > (await broker.claims(bob.id_token))["auth_time"]


async def test_another_address_starts_with_no_agreements(broker, bob):
    page = await bob.get(broker.auth_url(prompt="select_account", **OTHER))
    page = await bob.submit(await bob.submit(page, decision="switch"), email="rob@example.com")
    await bob.submit(page, code=(await broker.smtp.next_mail()).code)

    assert "error" in await silently(broker, bob)
    token = (await silently(broker, bob, **OTHER))["id_token"]
    assert (await broker.claims(token, OTHER["client_id"]))["sub"] == "rob@example.com"


async def test_a_hint_at_someone_else_gets_no_token(broker, bob):
    rob = broker.visitor()
    await broker.log_in(rob, "rob@example.com")

    assert (await silently(broker, rob, id_token_hint=bob.id_token))["error"] == "login_required"
    proven = await broker.log_in(rob, "rob@example.com", id_token_hint=bob.id_token)
    assert proven["error"] == "login_required"


async def test_a_code_typed_in_another_browser_signs_that_browser_in_to_nothing(broker):
    page, mail = await broker.begin(broker.visitor(), "eve@example.com")
    victim = broker.visitor()

    await victim.submit(page, code=mail.code)

    assert len(victim.jar) == 0


async def test_a_session_is_never_extended(broker, bob):
    broker.clock.advance(43_000)
    assert "id_token" in await silently(broker, bob)
    await bob.submit(await bob.get(broker.auth_url(**OTHER)), decision="approve")
    broker.clock.advance(201)

    assert (await silently(broker, bob))["error"] == "login_required"


async def test_signing_out_asks_first_and_ends_the_session_for_a_copied_cookie_too(broker, bob):
    thief = broker.visitor(Cookie="; ".join(f"{each.key}={each.value}" for each in bob.jar))
    page = await bob.get(f"{broker.url}/logout")
    assert (await bob.post(f"{broker.url}/logout", {"form_token": "guess"})).status == 403
    assert "id_token" in await silently(broker, thief)

    await bob.submit(page)

    assert len(bob.jar) == 0
    assert (await silently(broker, thief))["error"] == "login_required"


async def test_a_site_with_a_token_of_this_session_signs_out_at_once(broker, bob):
    fields = {
        "id_token_hint": bob.id_token,
        "post_logout_redirect_uri": f"{SITE}/bye",
        "state": "s",
    }
    rob = broker.visitor()
    await broker.log_in(rob, "rob@example.com")

    assert (await rob.post(f"{broker.url}/logout", fields)).forms
    assert (await bob.post(f"{broker.url}/logout", fields)).headers[
        "Location"
    ] == f"{SITE}/bye?state=s"
    assert "id_token" in await silently(broker, rob)
    assert "error" in await silently(broker, bob)


async def test_after_signing_out_a_foreign_url_is_only_a_link(broker, bob):
    fields = {"id_token_hint": bob.id_token, "post_logout_redirect_uri": "https://evil.test/x"}

    page = await bob.post(f"{broker.url}/logout", fields)

    assert (page.status, "https://evil.test" in page.text) == (200, True)


async def test_a_session_that_another_site_planted_logs_nobody_in_unasked(broker):
    bob = broker.visitor()
    _, eves_mail = await broker.begin(bob, "eve@example.com")
    await bob.get(eves_mail.link)

    page = await bob.get(broker.auth_url())

    assert (page.answer, "eve@example.com" in page.text) == ({}, True)


async def test_typing_the_address_here_is_agreement_even_if_the_link_finishes(broker):
    bob = broker.visitor()
    await bob.submit(await bob.get(broker.auth_url()), email="bob@example.com")
    await bob.get((await broker.smtp.next_mail()).link)

    assert "id_token" in await silently(broker, bob)
