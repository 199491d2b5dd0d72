"""What holds for both of a site's forms."""

import asyncio
import logging
import shlex

import pytest
from hypothesis import given
from hypothesis import strategies as st

from broker.access import Path, Policy, tokens
from broker.access.holdings import Holdings
from broker.account.site.forms import Typed, read_terms
from broker.config import origin_of, parse_settings
from broker.config.origins import parse_http_url
from broker.store import StoreUnavailable
from broker.web import Refusal
from tests.support.account import Account, revocable, sharing_site, shown
from tests.support.broker import on_both_stores
from tests.support.gate import ALICE, BOB, CAROL, WIKI, Browser

PAGE = "/sites/wiki"
SITE = Policy(
    parse_settings(
        {"public_url": "https://id.test", "services": {"wiki": sharing_site()}}
        | {"from_address": "a@id.test", "smtp_server": "localhost"}
    )
).sites["wiki"]


@pytest.mark.parametrize(
    ("typed", "path", "link"),
    [
        ("/docs/", "/docs", "/docs/"),
        ("HTTPS://Wiki.Test:443/Docs", "/Docs", "/Docs"),
        ("wiki.test/docs?a=1", "/docs", "/docs?a=1"),
        (WIKI, "/", "/"),
        (f"{WIKI}?page=2", "/", "/?page=2"),
        ("/Plan für 2027", "/Plan für 2027", "/Plan%20f%C3%BCr%202027"),
        (f"{WIKI}/a%20b#x\ny", "/a b", "/a%20b#x%0Ay"),
    ],
)
def test_a_path_is_typed_or_pasted(typed, path, link):
    terms = read_terms(SITE, Typed(path=typed, whole_site=f"{WIKI}?page=2"))

    assert (terms.scope.path.shown, terms.link) == (path, link)


@pytest.mark.parametrize(
    ("typed", "problem"),
    [
        ("http://wiki.test/docs", "other_site"),
        ("https://wiki.test.other.test/", "other_site"),
        ("https://wiki.test@other.test/", "other_site"),
        ("docs", "invalid_path"),
        ("/docs/*", "invalid_path"),
        ("/.broker/share", "invalid_path"),
        (f"{WIKI}\\docs", "invalid_path"),
        ("//other.test/", "ambiguous_path"),
        (f"{WIKI}/docs/%2e%2e/", "ambiguous_path"),
        ("/" + "ü" * 400, "long_path"),
    ],
)
def test_a_path_that_is_not_clearly_of_the_site_is_refused(typed, problem):
    with pytest.raises(Refusal) as refused:
        read_terms(SITE, Typed(path=typed))

    assert refused.value.problem == problem


@given(st.sampled_from(["", "/", WIKI, f"{WIKI}/"]), st.text("ab./\\%2eF?#@:; \n'ü") | st.text())
def test_a_link_stays_on_the_site_and_inside_what_is_granted(start, rest):
    try:
        terms = read_terms(SITE, Typed(path=start + rest))
    except Refusal:
        return

    assert origin_of(WIKI + terms.link) == WIKI
    assert Path.read(parse_http_url(WIKI + terms.link).pathname) == terms.scope.path


async def test_a_token_is_shown_once_and_works_until_it_is_revoked(broker, alice):
    page = await alice.issue("  Nightly <b>\n backup", "/docs/")
    token, program = shown(page, "token"), Browser(broker)
    bearer = {"Authorization": f"Bearer {token}"}

    assert "Nightly <b> backup" in page.text
    assert await program.status("/docs/a", headers=bearer) == 200
    assert await program.status("/docs/a", "PUT", bearer) == 403
    page = await alice.page(PAGE)
    assert token not in page.body
    assert "Last used" in page.text

    await alice.visitor.submit(page, revoke=revocable(page)[0])
    broker.clock.advance(2)
    assert await program.status("/docs/a", headers=bearer) == 401


async def test_the_command_to_try_a_token_leaves_the_shell_nothing_to_expand(alice):
    link = f"{WIKI}/docs?a=$(id)&b='c';d"

    command = shown(await alice.issue(path=link), "command")

    assert command.endswith(f'" {shlex.quote(link)}')


async def test_a_token_needs_a_name_room_and_an_open_path(start_broker, monkeypatch):
    monkeypatch.setattr(tokens, "MAX_TOKENS", 1)
    broker = await start_broker(services={"wiki": sharing_site(paths={"/admin": [CAROL]})})
    alice = await Account(broker).sign_in(ALICE)

    assert "a name of at most 100" in (await alice.issue("x" * 101)).text
    assert "cannot work" in (await alice.issue("one", "/admin")).text
    page = await alice.issue("two")
    assert (page.status, shown(page, "token")) == (409, None)
    assert "which is the limit" in page.text
    assert 'value="two"' in page.body


@on_both_stores
@pytest.mark.parametrize("entered", [{"guest": BOB}, {"label": "CI"}])
async def test_a_form_that_is_sent_again_makes_nothing(broker, alice, entered):
    form, mails = await alice.page(PAGE), len(broker.smtp.mails)

    pages = await asyncio.gather(*(alice.visitor.submit(form, path="/", **entered) for _ in "abc"))

    assert sum("sent before" in page.text for page in pages) == 2
    assert len(revocable(await alice.page(PAGE))) == 1
    assert len(broker.smtp.mails) - mails == ("guest" in entered)
    assert len(revocable(await alice.visitor.submit(form, path="/other", **entered))) == 2


@pytest.mark.parametrize("entered", [{"guest": BOB}, {"label": "x"}], ids=["share", "token"])
async def test_a_form_that_met_a_failing_store_works_when_retry_after_says(
    broker, alice, monkeypatch, entered
):
    async def fail(*_):
        raise StoreUnavailable("the store is down")

    form = await alice.page(PAGE)
    with monkeypatch.context() as outage:
        outage.setattr(Holdings, "add", fail)
        failed = await alice.visitor.submit(form, path="/", **entered)
    assert failed.status == 503

    broker.clock.advance(int(failed.headers["Retry-After"]))
    assert len(revocable(await alice.visitor.submit(form, path="/", **entered))) == 1

    broker.clock.advance(600)
    assert "sent before" in (await alice.visitor.submit(form, path="/", **entered)).text


async def test_a_refused_form_is_refused_again_on_reload(alice):
    form = await alice.page(PAGE)

    assert [(await alice.visitor.submit(form, guest="bob")).status for _ in "ab"] == [400, 400]


async def test_no_form_can_be_sent_from_another_site_or_session(broker, alice):
    await alice.issue()
    page, others = await alice.page(PAGE), await Account(broker).sign_in(CAROL, PAGE)
    sent = [
        (PAGE, {"kind": "shares", "once": "1", "guest": BOB, "path": "/"}),
        (PAGE, {"kind": "tokens", "once": "1", "label": "x", "path": "/"}),
        (PAGE, {"kind": "tokens", "revoke": revocable(page)[0]}),
        ("", {"section": "tokens", "revoke": revocable(page)[0]}),
        ("", {"sign_out": "everywhere"}),
    ]
    own, foreign = (each.forms[0].fields["form_token"] for each in (page, others.last))
    ways = [
        ("", {}),
        (foreign, {}),
        (own, {"Sec-Fetch-Site": "same-site", "Origin": "null"}),
        (own, {"Origin": WIKI}),
    ]
    for path, fields in sent:
        url = f"{broker.url}/account{path}"
        for secret, headers in ways:
            answer = await alice.visitor.post(url, fields | {"form_token": secret}, headers=headers)
            assert answer.status == 403
    assert revocable(await alice.page(PAGE)) == revocable(page)

    for path, fields in sent:
        url = f"{broker.url}/account{path}"
        assert (await alice.visitor.post(url, fields | {"form_token": own})).status == 200


async def test_nobody_revokes_what_is_anothers(broker, alice):
    (id,) = revocable(await alice.share())
    carol = await Account(broker).sign_in(CAROL, PAGE)
    form = carol.last.forms[0]

    await carol.visitor.post(form.action, form.fields | {"revoke": id})

    assert revocable(await alice.page(PAGE)) == [id]


async def test_a_guest_can_neither_share_nor_hold_tokens(broker, alice):
    await alice.share(BOB, access="write")
    await broker.smtp.next_mail(BOB)
    bob = await Account(broker).sign_in(BOB, PAGE)
    secret = (await bob.page()).forms[-1].fields

    assert bob.last.status == 403
    assert "You cannot share this site" in bob.last.text
    assert (await bob.visitor.submit(bob.last, decision="switch")).asks_for("email")
    for kind in ("shares", "tokens"):
        fields = secret | {"kind": kind, "once": "1", "guest": CAROL, "label": "x", "path": "/"}
        assert (await bob.visitor.post(f"{broker.url}/account{PAGE}", fields)).status == 403
    assert (await bob.page("/sites/other")).status == 404


async def test_an_owner_who_lost_the_right_can_still_revoke(broker, alice, start_broker):
    await alice.share()
    await alice.issue()
    services = {"wiki": sharing_site(share=[], tokens=[])}
    page = await Account(await start_broker(beside=broker, services=services), alice.visitor).page(
        PAGE
    )

    assert not page.asks_for("path")
    assert "no longer share" in page.text
    assert len(revocable(page)) == 2


async def test_what_is_made_and_revoked_is_audited_without_its_secret(alice, caplog):
    caplog.set_level(logging.INFO)
    (share,) = revocable(await alice.share(BOB, "/plans/?secret=1", days="3"))
    page = await alice.issue("CI", access="write")
    token = revocable(page)[1]
    await alice.visitor.submit(page, revoke=share)
    await alice.submit(sign_out="everywhere", end_owned="yes")

    who, at = {"address": ALICE, "ip": "127.0.0.1"}, {"site": "wiki"}
    assert [(r.event, r.fields) for r in caplog.records if r.name == "broker.audit"] == [
        (event, who | fields)
        for event, fields in [
            (
                "share",
                at | {"id": share, "guest": BOB, "path": "/plans", "access": "read", "days": 3},
            ),
            (
                "site_token",
                at | {"id": token, "label": "CI", "path": "/", "access": "write", "days": 7},
            ),
            ("revoked", {"kind": "shares", "id": share}),
            ("revoked", {"kind": "tokens", "id": token}),
            ("sign_out_everywhere", {}),
        ]
    ]


async def test_a_form_that_is_not_offered_is_refused_before_it_is_read(start_broker):
    broker = await start_broker(services={"wiki": sharing_site(share=[])})
    alice = await Account(broker).sign_in(ALICE, PAGE)
    sent = {"kind": "shares", "once": "1", "guest": "no address", "path": "/"}

    page = await alice.visitor.post(
        f"{broker.url}/account{PAGE}", alice.last.forms[0].fields | sent
    )

    assert page.status == 403
