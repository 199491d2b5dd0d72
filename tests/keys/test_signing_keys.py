import asyncio
import re
import time

import jwt
import pytest
from cryptography.hazmat.primitives import serialization

from broker.app import open_state
from broker.config import ConfigError, parse_settings
from broker.keys import KeyPair, open_signing_keys
from tests.support.broker import SECRET, MovableClock, on_both_stores, signing_key

DAY = 86_400
ROTATING = {"keytext": None, "signing_algs": ["EdDSA"]}
NEW_SECRET = "another-secret-that-only-tests-use-0123456789"
ED25519_KEY = KeyPair.generate("EdDSA", 0).to_pem()


def settings_at(folder, **changes):
    usual = {
        "public_url": "https://broker.test",
        "state_dir": str(folder),
        "secret_keys": [SECRET],
        "signing_algs": ["EdDSA"],
        "from_address": "login@broker.test",
        "smtp_server": "127.0.0.1:1",
    }
    return parse_settings(usual | changes)


def signer(keys):
    return jwt.get_unverified_header(keys.sign({}, "EdDSA"))["kid"]


def published(keys):
    return {pair.id for pair in keys.published()}


@on_both_stores
async def test_a_cached_key_set_never_misses_a_key_while_processes_rotate(start_broker):
    broker = await start_broker(**ROTATING)
    settings, clock = broker.settings, broker.clock
    async with open_state(settings, clock) as state:
        processes = [await open_signing_keys(settings, *state, clock) for _ in range(4)]
        cached, signers = [], []
        for _ in range(20):
            clock.advance(DAY / 3.3)
            # Once before the processes have noticed, and once after.
            for _ in range(2):
                cached += [(clock() + each.cache_seconds(), published(each)) for each in processes]
                (current,) = {signer(each) for each in processes}
                assert all(current in ids for until, ids in cached if until > clock())
                await asyncio.gather(*(each.refresh() for each in processes))
            assert set(signers[-1:]) <= published(processes[0])
            signers.append(current)

    assert len(set(signers)) >= 5
    assert len(published(processes[0])) <= 4
    assert signers[0] not in published(processes[0])


async def test_a_running_broker_rotates_by_itself(start_broker):
    broker = await start_broker(**ROTATING)
    site = broker.visitor()
    before = await site.get(f"{broker.url}/keys.json")
    assert int(re.search(r"max-age=(\d+)", before.headers["Cache-Control"])[1]) == DAY
    broker.clock.advance(DAY + 1)

    token = (await broker.log_in(broker.visitor()))["id_token"]

    assert jwt.get_unverified_header(token)["kid"] == before.json["keys"][1]["kid"]
    async with asyncio.timeout(60):
        while len((await site.get(f"{broker.url}/keys.json")).json["keys"]) < 3:  # noqa: ASYNC110
            await asyncio.sleep(0.1)


async def test_a_store_that_lost_its_data_gets_the_same_keys_back(start_broker):
    broker = await start_broker(**ROTATING)
    async with open_state(broker.settings, broker.clock) as (store, secrets):
        keys = await open_signing_keys(broker.settings, store, secrets, broker.clock)
        before = published(keys)
        await store.take("signing-keys:EdDSA")

        await keys.refresh()

        newcomer = await open_signing_keys(broker.settings, store, secrets, broker.clock)
        assert published(newcomer) == before


@pytest.mark.parametrize(
    "off",
    [{"signing_algs": ["RS256"]}, {"keytext": ED25519_KEY}],
    ids=["another algorithm", "manual keys"],
)
async def test_keys_that_were_off_while_the_secret_changed_are_made_anew(tmp_path, off, caplog):
    async def signs_with(secret_keys, **changes):
        settings = settings_at(tmp_path, secret_keys=secret_keys, **changes)
        async with open_state(settings, time.time) as state:
            return published(await open_signing_keys(settings, *state, time.time))

    before = await signs_with([SECRET])
    await signs_with([NEW_SECRET, SECRET], **off)

    after = await signs_with([NEW_SECRET])

    assert len(after) == 2 and after.isdisjoint(before) and "EdDSA" in caplog.text
    assert await signs_with([NEW_SECRET]) == after


async def test_a_process_that_missed_a_change_of_secret_replaces_no_keys(tmp_path):
    old, new = settings_at(tmp_path), settings_at(tmp_path, secret_keys=[NEW_SECRET, SECRET])
    async with open_state(old, time.time) as stale, open_state(new, time.time) as state:
        keys = await open_signing_keys(new, *state, time.time)
        before = published(keys)

        with pytest.raises(ConfigError, match="belongs to the secret"):
            await open_signing_keys(old, *stale, time.time)

        await keys.refresh()
        assert published(keys) == before


@pytest.mark.parametrize("days_ahead", [1, 3])
async def test_keys_go_on_rotating_after_the_clock_ran_a_year_ahead(tmp_path, days_ahead):
    settings, clock = settings_at(tmp_path), MovableClock()
    async with open_state(settings, clock) as state:
        keys = await open_signing_keys(settings, *state, clock)
        for step in [365 * DAY, *[DAY + 1] * (days_ahead - 1)]:
            clock.advance(step)
            await keys.refresh()
        clock.offset, signers = 0, []

        for _ in range(4):
            await keys.refresh()
            signers.append(signer(keys))
            known = published(keys)
            clock.advance(DAY + 1)
            assert signer(keys) in known

    assert len(set(signers)) == 4


async def test_processes_whose_clocks_disagree_do_not_rotate_each_other_on(tmp_path):
    settings, clocks = settings_at(tmp_path), [time.time, lambda: time.time() + 365 * DAY]
    async with open_state(settings, time.time) as state:
        processes = [await open_signing_keys(settings, *state, clock) for clock in clocks]
        seen = set()
        for keys in processes * 10:
            await keys.refresh()
            seen |= published(keys)

    assert len(seen) <= 4


async def test_of_manual_keys_all_are_published_and_the_last_signs(start_broker, tmp_path):
    first, last = (KeyPair.generate("EdDSA", 0) for _ in range(2))
    file = tmp_path / "keys.pem"
    file.write_text(first.to_pem().replace("\n", "\r\n"), encoding="utf-16")
    broker = await start_broker(signing_algs=["EdDSA"], keyfiles=[str(file)], keytext=last.to_pem())
    site = broker.visitor()

    token = (await broker.log_in(site))["id_token"]

    assert jwt.get_unverified_header(token)["kid"] == last.id
    keys = (await site.get(f"{broker.url}/keys.json")).json["keys"]
    assert {key["kid"] for key in keys} == {first.id, last.id}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"keytext": "nonsense"}, "keytext"),
        ({"keytext": signing_key() + signing_key()[:200]}, "cut short"),
        ({"keytext": signing_key().replace("MII", "AAA")}, "damaged"),
        ({"keytext": KeyPair.generate("RS256", 1024).to_pem()}, "fewer than 2048"),
        ({"signing_algs": ["RS256", "EdDSA"]}, "no EdDSA key"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
async def test_manual_keys_that_cannot_sign_stop_the_start(start_broker, settings, message):
    with pytest.raises(ConfigError, match=message):
        await start_broker(**settings)


async def test_only_keys_from_outside_get_the_check_that_stalls_the_event_loop(
    start_broker, monkeypatch
):
    load, checked = serialization.load_pem_private_key, []

    def spy(data, password, *, unsafe_skip_rsa_key_validation=False):
        checked.append(not unsafe_skip_rsa_key_validation)
        return load(data, password, unsafe_skip_rsa_key_validation=True)

    monkeypatch.setattr(serialization, "load_pem_private_key", spy)

    await start_broker(**ROTATING)
    assert set(checked) == {False}

    KeyPair.read_all(KeyPair.generate("EdDSA", 0).to_pem())
    assert checked[-1]
