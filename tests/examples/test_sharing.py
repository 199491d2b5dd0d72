import re
import time

import aiohttp
import pytest

from broker.client import ThirdParty
from broker.macaroons import Ticket, mint, parse
from examples.fileshare.ledger import Ledger
from tests.support.third_party import ScriptedParty

ALICE, BOB = "alice@example.com", "bob@example.com"
INVITATION = "A folder was shared with you"


@pytest.fixture
async def alice(service):
    return await service.sign_in(ALICE)


@pytest.fixture
async def link(service, alice):
    page = await service.send(alice, "/files/Holiday/?do=share", {"email": BOB})
    return re.search(r'href="http://[^/]+(/shared/[^"]+)"', page.body)[1]


async def prove(service, visitor, link, address):
    page = await service.follow(visitor, await service.send(visitor, link))
    page = await visitor.submit(page, email=address)
    return await visitor.submit(page, code=(await service.broker.smtp.next_mail()).code)


async def decide(service, visitor, link, decision):
    page = await visitor.submit(await prove(service, visitor, link, BOB), decision=decision)
    return await service.follow(visitor, page)


async def test_the_guest_reads_that_folder_until_the_discharge_ends(service, link):
    bob, url = service.visitor(), service.origin + link

    page = await decide(service, bob, link, "approve")

    assert page.url == url
    assert f"Shared by {ALICE}" in page.text
    assert "Paris" in (await bob.get(url + "Route.txt")).body
    assert (await bob.get(url + "..%2FHoliday")).status == 404
    assert (await bob.request("DELETE", url + "Route.txt")).status == 405
    assert INVITATION in (await service.visitor().get(url + "Route.txt")).text
    service.broker.clock.advance(601)
    assert INVITATION in (await bob.get(url)).text
    service.broker.clock.advance(7 * 86400)
    assert "It has expired" in (await bob.get(url)).text


async def test_one_share_is_taken_back_with_all_that_was_made_of_it(service, alice, link):
    other = await service.send(alice, "/files/Holiday/?do=share", {"email": BOB})
    other = re.search(r'href="http://[^/]+(/shared/[^"]+)"', other.body)[1]
    disguised = f"/shared/{parse(link.split('/')[2]).attenuate('activity:LIST').serialize('v1')}/"
    guests = {each: service.visitor() for each in (link, other, disguised)}
    for each, bob in guests.items():
        assert f"Shared by {ALICE}" in (await decide(service, bob, each, "approve")).text
    page = await alice.get(f"{service.origin}/files/Holiday/")
    first = {"share": re.search(r'name="share" value="(\w+)"', page.body)[1]}
    stranger = await service.sign_in("mallory@example.com")
    assert (await service.send(stranger, "/files/?do=unshare", first)).status == 404

    page = await service.send(alice, "/files/Holiday/?do=unshare", first)

    assert page.text.count("Take back") == 1
    seen = {each: (await bob.get(service.origin + each)).text for each, bob in guests.items()}
    assert "It was taken back" in seen[link]
    assert "has been revoked" in seen[disguised]
    assert f"Shared by {ALICE}" in seen[other]
    assert Ledger(service.data, time.time).any_revoked([first["share"]]), "after a restart"


async def test_the_owners_browser_can_play_the_guest(service, alice, link):
    page = await decide(service, alice, link, "approve")

    assert f"Shared by {ALICE}" in page.text


async def test_a_remembered_guest_needs_no_second_code(service, link):
    bob = service.visitor()
    consent = await prove(service, bob, link, BOB)
    await service.follow(bob, await bob.submit(consent, decision="approve", remember="on"))
    service.broker.clock.advance(601)

    assert INVITATION in (await bob.get(service.origin + link)).text
    assert f"Shared by {ALICE}" in (await service.send(bob, link)).text
    stranger = await service.send(service.visitor(), link)
    assert stranger.headers["Location"].startswith(service.broker.url)


async def test_only_a_page_that_a_person_opens_goes_straight_to_the_broker(service, link):
    url, opening = service.origin + link, {"Sec-Fetch-Dest": "document"}

    opened = await service.visitor().get(url, headers=opening)
    prefetched = await service.visitor().get(url, headers=opening | {"Sec-Purpose": "prefetch"})

    assert opened.headers["Location"].startswith(service.broker.url)
    assert INVITATION in prefetched.text


async def test_another_address_stays_out(service, link):
    mallory = service.visitor()

    page = await prove(service, mallory, link, "mallory@example.com")

    assert not any(form.offers("decision", "approve") for form in page.forms)
    assert INVITATION in (await mallory.get(service.origin + link)).text
    as_bearer = await mallory.get(f"{service.origin}/files/?authz={link.split('/')[2]}")
    assert as_bearer.status == 401


async def test_a_denial_offers_another_try(service, link):
    page = await decide(service, service.visitor(), link, "deny")

    assert page.status == 403
    assert "was not approved" in page.text
    assert f'href="{link}">Try again' in page.body


async def test_a_link_needs_no_last_slash_and_says_when_it_lost_more(service, link):
    bob = service.visitor()

    assert INVITATION in (await bob.get(service.origin + link[:-1])).text
    assert "cut short" in (await bob.get(service.origin + link[:-40])).text


async def test_a_forged_link_opens_nothing(service, link):
    real, bob = parse(link.split("/")[2]), service.visitor()
    async with aiohttp.ClientSession(cookie_jar=aiohttp.DummyCookieJar()) as http:
        ticket = await ThirdParty(service.broker.url, http).box_ticket("ip:127.0.0.1")
    forged = mint("guess", real.identifier, *(each.id for each in real.caveats[:-1]), ticket)

    page = await service.send(bob, f"/shared/{forged.serialize()}/")

    assert page.status == 401
    assert "signature is wrong" in page.text


async def test_a_link_cannot_send_the_service_to_another_third_party(service):
    async with ScriptedParty() as party:
        token = mint("k", "id", Ticket(party.location, b"t", b"k" * 32)).serialize()

        page = await service.send(service.visitor(), f"/shared/{token}/")

    assert (page.status, party.requests) == (400, [])


@pytest.mark.parametrize("guest", ["bob", f"{BOB},eve@example.com", f"{BOB}\ndeclare"])
async def test_a_share_is_for_one_address(service, alice, guest):
    page = await service.send(alice, "/files/Holiday/?do=share", {"email": guest})

    assert (page.status, "That is not an address" in page.text) == (400, True)


async def test_the_owners_buttons_change_the_folder(service, alice):
    upload = aiohttp.FormData(quote_fields=False)
    upload.add_field("file", b"x" * 100_000, filename="<b>.txt")

    await service.send(alice, "/files/?do=folder", {"name": "Wörk #1?"})
    page = await service.send(alice, "/files/W%C3%B6rk%20%231%3F/?do=upload", upload)
    await service.send(alice, "/files/Holiday/?do=delete", {"name": "Route.txt"})

    home = service.folder_of(ALICE)
    assert (home / "Wörk #1?" / "<b>.txt").stat().st_size == 100_000
    assert "&lt;b&gt;.txt" in page.body
    assert not (home / "Holiday" / "Route.txt").exists()
    assert (await service.send(alice, "/files/?do=folder", {"name": "../x"})).status == 400
    assert (await service.send(alice, "/files/?do=upload", {"file": "x"})).status == 400


async def test_people_have_their_own_files_and_forms(service, alice):
    await service.send(alice, "/files/?do=folder", {"name": "Diary"})
    bob = await service.sign_in(BOB)

    assert "Diary" not in (await bob.get(f"{service.origin}/files/")).text
    forged = await alice.post(
        f"{service.origin}/files/?do=delete",
        {"name": "Diary"},
        headers={"Origin": service.broker.url},
    )
    assert forged.status == 403
    await service.send(alice, "/logout")
    assert (await alice.get(f"{service.origin}/files/")).status == 401


async def test_a_sign_in_ends_only_in_the_browser_that_began_it(service):
    alice, other = service.visitor(), service.visitor()
    page = await service.follow(alice, await service.send(alice, "/login", {"email": ALICE}))
    page = await alice.submit(page, code=(await service.broker.smtp.next_mail()).code)

    assert (await service.follow(other, page)).status == 400
    assert "My files" in (await service.follow(alice, page)).text
    assert "My files" in (await service.follow(alice, page)).text, "after the Back button"
