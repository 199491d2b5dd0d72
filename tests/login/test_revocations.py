"""A revocation ends every earlier proof and no later one, whatever any clock says."""

import asyncio

import msgspec
import pytest

from broker.app import open_state
from broker.login import Revocations
from broker.store import StoreUnavailable
from tests.support.broker import on_both_stores
from tests.support.holder import BOB, CAROL

YEAR = 365 * 86400


class FirstVersion(msgspec.Struct):
    """The record as the first release reads and writes it."""

    version: int
    time: float


class Operator:
    def __init__(self, broker, store, secrets):
        self.clock, self.store, self.secrets = broker.clock, store, secrets
        self.key = f"revoked:{secrets.digest('revoked', BOB)}"

    def revocations(self, skew=0):
        return Revocations(self.store, self.secrets, lambda: self.clock() + skew)

    async def revoke_with_the_first_release(self):
        await self.store.put(self.key, msgspec.msgpack.encode(FirstVersion(1, self.clock())), None)


@pytest.fixture
async def operator(broker):
    async with open_state(broker.settings, broker.clock) as (store, secrets):
        yield Operator(broker, store, secrets)


async def session(broker, address=BOB):
    browser = broker.visitor()
    await broker.log_in(browser, address)
    return browser


async def alive(broker, *browsers):
    url = broker.auth_url(prompt="none")
    return ["id_token" in (await browser.get(url)).answer for browser in browsers]


@pytest.mark.parametrize("action", ["revoke", "sign_out_everywhere"])
@pytest.mark.parametrize("skew", [-YEAR, YEAR])
async def test_a_wrong_clock_neither_revives_nor_spares_nor_blocks(broker, operator, action, skew):
    first, carols = await session(broker), await session(broker, CAROL)
    await operator.revocations().revoke(BOB)
    second = await session(broker)

    await getattr(operator.revocations(skew), action)(BOB)

    third = await session(broker)
    assert await alive(broker, first, second, third, carols) == [False, False, True, True]


@on_both_stores
async def test_racing_revocations_all_count(operator, monkeypatch):
    monkeypatch.setattr("broker.login.revocations.randbelow", lambda _: 0)
    revocations = operator.revocations()
    racers = [revocations.revoke] * 4 + [revocations.sign_out_everywhere] * 6

    await asyncio.gather(*(racer(BOB) for racer in racers))

    generation = await revocations.generation(BOB)
    assert (generation.sign_outs, generation.revocations) == (10, 4)


async def test_a_revocation_that_did_not_reach_the_disk_is_not_acknowledged(operator, monkeypatch):
    async def fail():
        raise StoreUnavailable("the disk is full")

    monkeypatch.setattr(operator.store, "sync", fail)

    with pytest.raises(StoreUnavailable):
        await operator.revocations().revoke(BOB)


async def test_the_first_release_reads_a_time_that_never_goes_back(operator):
    before = operator.clock()
    await operator.revocations().revoke(BOB)
    await operator.revocations(-YEAR).revoke(BOB)

    stored = msgspec.msgpack.decode(await operator.store.get(operator.key), type=FirstVersion)
    assert stored.version == 2 and before <= stored.time <= operator.clock()


async def test_both_releases_can_revoke_in_turn(broker, operator):
    old, new = operator.revoke_with_the_first_release, lambda: operator.revocations().revoke(BOB)
    browsers = [await session(broker)]

    for revoke in new, old, new, old, old:
        await revoke()
        browsers.append(await session(broker))
        assert await alive(broker, *browsers) == [False] * (len(browsers) - 1) + [True]


async def test_signing_out_after_a_first_version_revocation_revokes_nothing_more(operator):
    revocations = operator.revocations()
    await operator.revoke_with_the_first_release()
    before = await revocations.generation(BOB)

    await revocations.sign_out_everywhere(BOB)

    after = await revocations.generation(BOB)
    assert after.sign_outs > before.sign_outs and after.revocations == before.revocations


async def test_a_revocation_after_a_restore_revives_no_proof(broker, operator):
    await operator.revocations().revoke(BOB)
    browser = await session(broker)
    await operator.store.take(operator.key)  # The backup is from before the revocation.

    await operator.revocations().revoke(BOB)

    assert await alive(broker, browser) == [False]
