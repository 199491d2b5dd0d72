"""The Share form, its mail and its list."""

import html
import re

import pytest

from broker.access import shares
from tests.support.account import Account, revocable, sharing_site
from tests.support.broker import on_both_stores
from tests.support.gate import ALICE, BOB, CAROL, WIKI, Browser, owner, uri_of

PAGE = "/sites/wiki"


@on_both_stores
async def test_a_guest_follows_a_plain_link_until_the_share_is_revoked(broker, alice):
    page = await alice.share("Bob <BOB@elsewhere.example>", f"{WIKI}/plans/")
    mail = await broker.smtp.next_mail(BOB)

    assert f"We sent {BOB} this link: {WIKI}/plans/" in page.text
    assert "Not used yet" in page.text
    assert mail.subject == f"{ALICE} invites you to Team wiki"
    assert mail.link == f"{WIKI}/plans/"

    bob = await Browser(broker).sign_in(BOB, uri_of(mail.link))
    assert bob.last.headers["Remote-Via"] == "share"
    assert (await bob.status("/plans/a", "PUT"), await bob.status("/other")) == (403, 403)
    page = await alice.page(PAGE)
    assert re.search(r"Ends \w+ \d+, \d{4}, \d\d:\d\d UTC Last used \w+", page.text)

    page = await alice.visitor.submit(page, revoke=revocable(page)[0])
    broker.clock.advance(2)
    assert revocable(page) == []
    assert await bob.status("/plans/") == 403


async def test_access_and_days_are_those_of_the_form(broker, alice):
    await alice.share(BOB, "/plans", access="write", days="2")

    assert "make changes" in (await broker.smtp.next_mail(BOB)).text
    async with owner(broker) as stored:
        (share,) = await stored.access.shares.given(stored.site, ALICE)
    assert (share.write, round(share.expires_at - share.created_at)) == (True, 2 * 86_400)


async def test_sharing_needs_no_remembered_session(start_broker):
    broker = await start_broker(services={"wiki": sharing_site(max_days=3)}, remember_ttl=0)
    browser = await Browser(broker).sign_in(ALICE)
    page = await browser.open("/.broker/share")
    page = await browser.prove(page, ALICE)

    assert 'name="days" type="number" value="3"' in page.body
    assert "Shared." in (await browser.visitor.submit(page, guest=BOB, path="/")).text
    broker.clock.advance(2)
    assert await browser.status() == 200


async def test_the_link_keeps_what_was_pasted_wherever_the_guest_sees_it(broker, alice):
    link = f"{WIKI}/plans/?view=list&a=1#top"
    page = await alice.share(BOB, link)
    mail = await broker.smtp.next_mail(BOB)
    bob = await Browser(broker).sign_in(BOB, "/other")

    assert "can open everything under /plans" in page.text
    assert mail.link == link
    for body in (mail.html, bob.last.body, (await Account(broker, bob.visitor).page()).body):
        assert f'href="{html.escape(link)}"' in body


async def test_the_mail_of_a_german_owner_is_in_english_too(broker):
    alice = await Account(broker, broker.visitor(Accept_Language="de")).sign_in(ALICE)
    await alice.share(BOB)
    mail = await broker.smtp.next_mail(BOB)

    for part in (mail.subject, mail.text, mail.html):
        assert "lädt Sie zu" in part
        assert "invites you to" in part


@pytest.mark.parametrize("fault", ["deferred", "refused"])
async def test_a_failed_mail_keeps_the_share_and_gives_the_link(broker, alice, fault):
    if fault == "deferred":
        broker.smtp.defer()
    else:
        broker.smtp.refused[BOB] = "550 5.1.1 No such user"

    page = await alice.share(BOB, "/plans/")

    assert f"Give {BOB} this link yourself: {WIKI}/plans/" in page.text
    assert len(revocable(page)) == 1


async def test_the_owner_is_told_when_a_share_does_not_do_what_it_seems_to(alice):
    assert "cannot work" not in (await alice.share(BOB, "/plans")).text
    assert "cannot work" in (await alice.share(BOB, "/admin/a")).text
    assert "cannot work" in (await alice.share(BOB, "/carols/")).text
    assert "is a member" in (await alice.share(CAROL, "/plans")).text


async def test_a_mistake_is_named_and_what_was_typed_is_kept(broker, alice):
    usual = {"guest": BOB, "path": "/plans", "days": "5"}
    for field, typed, words in [
        ("guest", 'bob"<b>', "not a valid email address"),
        ("guest", "bob@blocked.example", "cannot sign in here"),
        ("guest", "ｂｏｂ＠example.org", "Did you mean bob@example.org"),
        ("path", "https://other.test/plans", f"must begin with {WIKI}"),
        ("path", "", "begins with /"),
        ("path", f"{WIKI}/plans/..", "in different ways"),
        ("days", "31", "from 1 to 30"),
    ]:
        page = await alice.share(**usual | {field: typed}, access="write")

        assert (page.status, revocable(page)) == (400, [])
        assert words in page.text
        assert re.search(rf'<input[^>]* name="{field}"[^>]* aria-invalid', page.body)
        assert 'value="write" checked' in page.body
        for value in (usual | {field: typed}).values():
            assert f'value="{value}"' in html.unescape(page.body)
    assert broker.smtp.take_mail() is None


async def test_an_unusual_spelling_stands_when_it_is_sent_again(alice):
    typed = {"guest": "o’brien@example.org", "path": "/"}
    page = await alice.share(**typed)

    assert "Did you mean o'brien@example.org" in page.text
    assert "We sent o’brien@example.org" in (await alice.visitor.submit(page, **typed)).text


@pytest.mark.parametrize(
    ("limit", "status", "words"),
    [
        ("MAX_GIVEN", 409, "You have 1000 shares at this site"),
        ("MAX_RECEIVED", 409, "This guest has 200 shares"),
        ("MAX_NEW_A_DAY", 429, "100 shares a day. You can try again in 24 hours"),
    ],
)
async def test_each_limit_is_a_clear_refusal(start_broker, monkeypatch, limit, status, words):
    monkeypatch.setattr(shares, limit, 1)
    alice = await Account(await start_broker(services={"wiki": sharing_site()})).sign_in(ALICE)
    await alice.share(BOB, "/one")

    page = await alice.share(BOB, "/two")

    assert (page.status, len(revocable(page))) == (status, 1)
    assert words in page.text
    assert 'value="/two"' in page.body


async def test_a_long_list_comes_in_pages_and_can_be_searched(broker, alice):
    async with owner(broker) as stored:
        for number in range(53):
            await stored.share(f"guest-{number}@example.org", f"/Page-{number}")

    first, last = await alice.page(PAGE), await alice.page(f"{PAGE}?page=99")
    found = await alice.page(f"{PAGE}?search=page-5")

    assert first.text.index("guest-52@") < first.text.index("guest-51@")
    assert len({*revocable(first), *revocable(last)}) == 53
    assert "Newer Page 2 of 2" in last.text
    assert len(revocable(found)) == 4
    assert len(revocable(await alice.visitor.submit(found, revoke=revocable(found)[0]))) == 3


@pytest.mark.parametrize("link", [f"{WIKI}/?page=plans", f"{WIKI}?p=1", "/#/plans"])
@pytest.mark.parametrize("first", [{"guest": BOB}, {"label": "a script"}])
async def test_a_link_that_looks_like_one_page_but_is_the_whole_site_is_asked_about(
    broker, alice, link, first
):
    typed = first | {"access": "write", "days": "3"}
    asked = await alice.submit(PAGE, path=link, **typed)

    assert "covers the whole site" in asked.text
    assert (revocable(asked), broker.smtp.mails[1:]) == ([], [])
    for kept in (*first.values(), link, "3"):
        assert f'value="{kept}"' in asked.body
    assert 'value="write" checked' in asked.body
    changed = await alice.visitor.submit(asked, path="/?page=other", **typed)
    assert ("covers the whole site" in changed.text, revocable(changed)) == (True, [])
    assert len(revocable(await alice.visitor.submit(asked, path=link, **typed))) == 1


async def test_a_spelling_and_the_whole_site_are_each_asked_about_once(alice):
    typed = {"guest": "o\u2019brien@example.org", "path": "/#/plans"}

    spelling = await alice.submit(PAGE, **typed)
    whole_site = await alice.visitor.submit(spelling, **typed)

    assert "unusual character" in spelling.text
    assert "covers the whole site" in whole_site.text
    assert len(revocable(await alice.visitor.submit(whole_site, **typed))) == 1
