"""`broker account`, and what `broker revoke` takes from it."""

import json
from datetime import datetime, timedelta

from tests.support.account import Account, revocable
from tests.support.broker import on_both_stores
from tests.support.commands import run
from tests.support.gate import ALICE, BOB, WIKI, Browser, owner


async def listed(broker, address):
    return json.loads((await run(broker, "account", address, "--json")).stdout)


@on_both_stores
async def test_it_lists_what_an_address_has_until_that_is_revoked(broker):
    async with owner(broker) as alice:
        await alice.share(BOB, "/plans")
        token = await alice.token("/docs", write=True, label="CI")
    await Browser(broker).fetch("/docs", headers={"Authorization": f"Bearer {token}"})

    own, guests = await listed(broker, " Alice@Example.com"), await listed(broker, BOB)

    (share,), (held,) = own["shares"], own["tokens"]
    assert own["address"] == ALICE
    assert [each["site"] for each in own["sites"]] == ["wiki"]
    assert (share["guest"], share["url"], share["last_used_at"]) == (BOB, f"{WIKI}/plans", None)
    assert (guests["received"], guests["sites"]) == ([share], [])
    assert (held["label"], held["path"], held["write"]) == ("CI", "/docs", True)
    ends, used = (datetime.fromisoformat(held[name]) for name in ("ends_at", "last_used_at"))
    assert timedelta(days=6) < ends - used <= timedelta(days=7)

    await run(broker, "revoke", ALICE)
    own = await listed(broker, ALICE)
    assert own["shares"] == own["tokens"] == (await listed(broker, BOB))["received"] == []


async def test_the_table_shows_neither_a_key_nor_a_control_character(broker):
    async with owner(broker) as alice:
        await alice.token(label="für\x1b[2J\u202e")
        (token,) = await alice.access.tokens.held(alice.site, ALICE)

    text = (await run(broker, "account", ALICE)).stdout

    assert "shares: none" in text
    assert "für\\x1b[2J\\u202e" in text
    assert token.id in text
    assert token.key not in text + json.dumps(await listed(broker, ALICE))


async def test_a_bad_address_is_a_wrong_call(broker):
    result = await run(broker, "account", "alice")

    assert result.exit_code == 2
    assert "has no @" in result.stderr


async def test_it_lists_what_a_blocked_domain_only_suspends(broker, start_broker):
    async with owner(broker) as alice:
        await alice.share(BOB)
        token = {"Authorization": f"Bearer {await alice.token()}"}
    blocking = await start_broker(beside=broker, blocked_domains=["example.com"])

    own = await listed(blocking, ALICE)

    assert (len(own["shares"]), len(own["tokens"])) == (1, 1)
    assert (await listed(blocking, BOB))["received"] == []
    assert [await Browser(each).status(headers=token) for each in (blocking, broker)] == [401, 200]


async def test_an_owner_can_end_the_share_of_a_guest_whose_domain_is_blocked(broker, start_broker):
    async with owner(broker) as alice:
        await alice.share(BOB)
    blocking = await start_broker(beside=broker, blocked_domains=[BOB.partition("@")[2]])
    assert (await listed(blocking, BOB))["received"] == []
    visitor = (await Account(broker).sign_in(ALICE)).visitor
    page = await Account(blocking, visitor).page("/sites/wiki")

    (share,) = revocable(page)
    await visitor.post(
        f"{blocking.url}/account/sites/wiki", page.forms[0].fields | {"revoke": share}
    )

    assert (await listed(broker, BOB))["received"] == []
