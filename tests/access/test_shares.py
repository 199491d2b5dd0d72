import asyncio
import itertools

import pytest

from broker.access import shares as limits
from broker.store import StoreUnavailable
from broker.web import Refusal
from tests.support.broker import on_both_stores
from tests.support.gate import ALICE, BOB, CAROL, Browser, owner

pytestmark = on_both_stores

DAY = 86_400


async def given(her):
    return await her.access.shares.given(her.site, her.address)


async def received(her, guest):
    return await her.access.shares.received(her.site, guest)


async def test_a_guest_gets_what_was_shared_and_no_more(bob):
    seen = (await bob.fetch("/docs/a?any=query")).headers
    assert (seen["Remote-User"], seen["Remote-Groups"], seen["Remote-Via"]) == (
        BOB,
        "friends",
        "share",
    )

    for uri, method, status in [
        ("/docs/a", "PUT", 403),
        ("/", "GET", 403),
        ("/docs2", "GET", 403),
        ("/Docs", "GET", 403),
        ("/docs/../secret", "GET", 403),
        ("/secret?/docs/", "GET", 403),
        ("/static/a.css", "GET", 200),
        ("/static/a.css", "PUT", 403),
        ("/static/private/a", "GET", 403),
        ("/docs/ours/a", "GET", 403),
        ("/docs/not-alices/a", "GET", 403),
    ]:
        assert await bob.status(uri, method) == status, (method, uri)
    assert await bob.status("/docs", headers={"Sec-WebSocket-Key": "x"}) == 403
    assert (await bob.at("files").open("/docs")).status == 403


async def test_a_writing_guest_cannot_move_things_out(alice, bob):
    await alice.share(BOB, "/inbox", write=True)

    assert await bob.status("/inbox/a", "MOVE", {"Destination": "/inbox/b"}) == 200
    assert await bob.status("/inbox/a", "MOVE", {"Destination": "/docs/b"}) == 403
    assert await bob.status("/docs/a", "MOVE", {"Destination": "/inbox/b"}) == 403


async def test_a_guest_who_strays_is_shown_what_was_shared(bob):
    page = await bob.open("/secret")

    assert page.status == 403
    assert 'href="https://wiki.test/docs"' in page.body and ALICE in page.text


async def test_revoking_works_within_two_seconds_in_every_worker(broker, changed, alice, bob):
    twin = await changed()
    assert await bob.status("/docs", broker=twin) == 200

    await alice.access.shares.revoke(alice.site, ALICE, [(await given(alice))[0].id])
    broker.clock.advance(2)

    for uri in ("/docs", "/static/a.css"):
        assert (await bob.status(uri), await bob.status(uri, broker=twin)) == (403, 403)


async def test_only_its_owner_revokes_a_share(alice, bob):
    ids = [each.id for each in await given(alice)]

    assert await alice.access.shares.revoke(alice.site, CAROL, ids) == []
    assert len(await received(alice, BOB)) == 1


async def test_a_share_never_outlives_its_owners_rights(changed, bob):
    for keys in ({"allow": [CAROL]}, {"share": [CAROL]}):
        assert await bob.status("/docs", broker=await changed(**keys)) == 403, keys
    assert (
        await bob.status("/docs", broker=await changed({"blocked_domains": ["example.com"]})) == 403
    )


@pytest.mark.parametrize("revoked", [ALICE, BOB])
async def test_broker_revoke_ends_shares_given_and_received(broker, alice, bob, revoked):
    await alice.revocations.revoke(revoked)
    broker.clock.advance(2)

    assert (await Browser(broker).sign_in(BOB, "/docs")).last.status == 403
    assert await given(alice) == []
    await alice.share(BOB, "/docs")
    assert (await Browser(broker).sign_in(BOB, "/docs")).last.status == 200


async def test_signing_out_everywhere_leaves_shares(broker, alice, bob):
    await alice.revocations.sign_out_everywhere(ALICE)
    broker.clock.advance(2)

    assert await bob.status("/docs") == 200


async def test_a_revocation_that_races_with_sharing_wins(alice):
    proof, model = await alice.proof(), await alice.share(BOB)
    await alice.revocations.revoke(ALICE)

    await alice.access.shares.give(alice.site, proof, BOB, model.scope, 7)

    assert await received(alice, BOB) == []


async def test_a_share_ends_after_its_days_or_a_lowered_max_days(broker, changed, alice):
    await alice.share(BOB, days=7)
    broker.clock.advance(2 * DAY)
    bob = await Browser(broker).sign_in(BOB)
    assert (await bob.status(), await bob.status(broker=await changed(max_days=1))) == (200, 403)

    broker.clock.advance(5 * DAY)

    assert (await Browser(broker).sign_in(BOB)).last.status == 403
    assert await given(alice) == []


async def test_guests_and_other_members_cannot_share_and_days_are_bounded(broker, alice, bob):
    for address in (BOB, "dave@example.com"):
        async with owner(broker, address) as other:
            with pytest.raises(Refusal, match="may not share"):
                await other.share("eve@elsewhere.example")
            with pytest.raises(Refusal, match="may not hold"):
                await other.token()
    for days in (0, 91):
        with pytest.raises(Refusal, match="from 1 to 90"):
            await alice.share(BOB, days=days)


async def test_sharing_a_path_again_replaces_the_share(alice):
    await alice.share(BOB, "/docs", write=True)
    second = await alice.share(BOB, "/docs/")

    assert await given(alice) == await received(alice, BOB) == [second]


async def test_the_last_use_is_noted(broker, alice, bob):
    unused = await alice.share(BOB, "/other")

    used = await alice.access.last_used.of(await given(alice))

    assert unused.id not in used
    assert list(used.values()) == [pytest.approx(broker.clock(), abs=120)]


async def test_two_workers_that_race_on_one_list_lose_nothing(broker, alice):
    doomed = [await alice.share(BOB, f"/old/{n}") for n in range(5)]
    async with owner(broker) as twin:
        sharing = [(alice, twin)[n % 2].share(BOB, f"/{n}") for n in range(16)]
        revoking = [twin.access.shares.revoke(twin.site, ALICE, [each.id]) for each in doomed]
        made = (await asyncio.gather(*sharing, *revoking))[:16]

    assert set(await given(alice)) == set(await received(alice, BOB)) == set(made)


async def test_dying_between_any_two_operations_leaves_no_unlisted_share(alice, monkeypatch):
    store = alice.revocations._store
    real = {name: getattr(store, name) for name in ("get", "swap", "count", "sync")}
    allowed = 0

    def dying(operation):
        async def call(*arguments, **options):
            nonlocal allowed
            if (allowed := allowed - 1) < 0:
                raise StoreUnavailable("the worker died")
            return await operation(*arguments, **options)

        return call

    for steps in itertools.count():
        allowed, guest = steps, f"guest{steps}@elsewhere.example"
        with monkeypatch.context() as patch:
            for name, operation in real.items():
                patch.setattr(store, name, dying(operation))
            try:
                share = await alice.share(guest)
                await alice.access.shares.revoke(alice.site, ALICE, [share.id])
            except StoreUnavailable:
                pass
        listed = [each for each in await given(alice) if each.guest == guest]
        assert await received(alice, guest) == listed
        if allowed >= 0:
            break
    assert steps > 8


async def test_making_and_ending_are_synced_after_their_last_needed_write(alice, monkeypatch):
    store, events = alice.revocations._store, []
    swap, sync = store.swap, store.sync
    monkeypatch.setattr(store, "swap", lambda key, *rest: events.append(key) or swap(key, *rest))
    monkeypatch.setattr(store, "sync", lambda: events.append("sync") or sync())

    share = await alice.share(BOB)
    await alice.access.shares.revoke(alice.site, ALICE, [share.id])
    await alice.token()
    await alice.access.tokens.revoke(alice.site, ALICE, None)

    lists = [n for n, key in enumerate(events) if ":shares:" in key or ":tokens:" in key]
    assert [events[n + 1] for n in lists] == ["sync"] * 4
    assert not any("@" in key for key in events)


async def test_the_limits_are_the_documented_ones_and_refuse_clearly(broker, alice, monkeypatch):
    assert (limits.MAX_GIVEN, limits.MAX_RECEIVED, limits.MAX_NEW_A_DAY) == (1000, 200, 100)
    for name, value in {"MAX_GIVEN": 3, "MAX_RECEIVED": 2, "MAX_NEW_A_DAY": 5}.items():
        monkeypatch.setattr(limits, name, value)

    async def problem(*arguments):
        with pytest.raises(Refusal) as refused:
            await her.share(*arguments)
        return refused.value.problem

    async with owner(broker) as her:
        await her.share(BOB, "/a")
        await her.share(BOB, "/b")
        assert await problem(BOB, "/c") == "guest_has_too_many"
        await her.share("eve@elsewhere.example")
        assert await problem("frank@elsewhere.example") == "too_many_shares"
        await her.revocations.revoke("eve@elsewhere.example")
        await her.share("frank@elsewhere.example")
        await her.share(BOB, "/b")
        assert await problem(BOB, "/a") == "too_many_today"


async def test_a_share_that_the_settings_suspend_for_a_while_comes_back(broker, changed, alice):
    first = await alice.share(BOB, "/first")
    broker.clock.advance(2 * DAY)
    async with owner(await changed(max_days=1), CAROL) as carol:
        second = await carol.share(BOB, "/second", days=1)

    assert await given(alice) == [first]
    assert await received(alice, BOB) == [first, second]


async def test_ended_shares_make_room_for_the_guests_new_ones(broker, alice, monkeypatch):
    monkeypatch.setattr(limits, "MAX_RECEIVED", 2)
    await alice.share(BOB, "/expires", days=1)
    await alice.access.shares.revoke(alice.site, ALICE, [(await alice.share(BOB, "/a")).id])
    broker.clock.advance(DAY)
    await alice.share(BOB, "/b"), await alice.share(BOB, "/c")
    await alice.revocations.revoke(BOB)
    broker.clock.advance(61)

    made = [await alice.share(BOB, "/d"), await alice.share(BOB, "/e")]

    assert await received(alice, BOB) == made


async def test_a_share_ends_on_time_although_nothing_stored_changes(broker, alice):
    await alice.share(BOB, "/short", days=1)
    lasting = await alice.share(BOB, "/long")
    broker.clock.advance(DAY - 300)
    bob = await Browser(broker).sign_in(BOB, "/short")
    assert await bob.status("/short") == 200

    broker.clock.advance(300)

    assert await bob.status("/short") == 403
    assert await given(alice) == [lasting]


async def test_guest_paths_reach_no_further_than_the_owner(changed, bob):
    twin = await changed(paths={"/static/not-alices/": [BOB]})

    assert await bob.status("/static/not-alices/a", broker=twin) == 403


async def test_racing_owners_cannot_pass_the_guests_limit(alice, monkeypatch):
    monkeypatch.setattr(limits, "MAX_RECEIVED", 2)

    await asyncio.gather(*(alice.share(BOB, f"/{n}") for n in range(6)), return_exceptions=True)

    assert len(await received(alice, BOB)) == 2
