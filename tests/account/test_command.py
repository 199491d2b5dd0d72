"""`broker account`, and what `broker revoke` takes from it."""

import json
from datetime import datetime, timedelta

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
