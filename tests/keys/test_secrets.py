import stat
from concurrent.futures import ThreadPoolExecutor

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from broker.app import open_state
from broker.config import ConfigError, Settings
from broker.keys import Seal, Secrets, Table, load_secrets, new_secret
from tests.support.broker import SECRET, on_both_stores

SECRETS = Secrets([SECRET])


class Note(msgspec.Struct):
    text: str


@given(st.binary(), st.data())
def test_a_sealed_value_opens_only_unchanged_and_for_its_purpose(value, data):
    sealed = bytearray(SECRETS.seal("one", value))

    assert SECRETS.open("one", bytes(sealed)) == value
    assert SECRETS.open("two", bytes(sealed)) is None
    assert SECRETS.open("one", bytes(sealed), context=b"x") is None
    assert Secrets(["another"]).open("one", bytes(sealed)) is None
    sealed[data.draw(st.integers(0, len(sealed) - 1))] ^= data.draw(st.integers(1, 255))
    assert SECRETS.open("one", bytes(sealed)) is None


@given(st.text(st.characters(codec=None)))
def test_arbitrary_text_is_no_sealed_value(text):
    assert Seal(SECRETS, "note", Note).loads(text) is None


def test_digests_keep_their_parts_apart():
    parts = [("ab", "c"), ("a", "bc"), ("abc", ""), ("abc",)]

    assert len({SECRETS.digest("purpose", *each) for each in parts}) == len(parts)


async def test_a_record_cannot_be_moved_to_another_key(broker):
    async with open_state(broker.settings, broker.clock) as (store, secrets):
        notes = Table(store, secrets, "note", Note)
        await notes.put("mine", Note("text"), 60)
        await store.put(notes._key("yours"), await store.get(notes._key("mine")), 60)

        assert (await notes.get("mine"), await notes.get("yours")) == (Note("text"), None)


def test_processes_that_start_together_agree_on_one_private_secret(tmp_path):
    settings = Settings(state_dir=tmp_path / "state")

    with ThreadPoolExecutor(8) as pool:
        loaded = list(pool.map(load_secrets, [settings] * 8))

    (file,) = settings.state_dir.iterdir()
    assert len({each.fingerprints for each in loaded}) == 1
    assert stat.S_IMODE(file.stat().st_mode) == 0o600


@on_both_stores
async def test_a_process_with_another_secret_refuses_to_start(start_broker):
    broker = await start_broker()

    with pytest.raises(ConfigError, match=f"{SECRETS.fingerprints[0]}.*add that secret"):
        await start_broker(beside=broker, secret_keys=[new_secret()])


@on_both_stores
async def test_changing_the_secret_loses_no_login_session_key_or_count(start_broker):
    new = new_secret()
    old = await start_broker(keytext=None, signing_algs=["EdDSA"], limits=["email:1/h"])
    alice, bob = old.visitor(), old.visitor()
    token = (await old.log_in(alice, "alice@example.com"))["id_token"]
    _, mail = await old.begin(bob)

    both = await start_broker(beside=old, secret_keys=[new, SECRET])

    assert "id_token" in (await bob.get(mail.link.replace(old.url, both.url))).answer
    assert "id_token" in (await alice.get(both.auth_url(prompt="none"))).answer
    only_new = await start_broker(beside=old, secret_keys=[new])
    assert await only_new.claims(token)
    again = await old.visitor().get(only_new.auth_url(login_hint="bob@example.com"))
    assert again.status == 429


@pytest.mark.parametrize("store_kind", ["redis"])
async def test_a_copy_of_the_store_holds_nothing_usable(start_broker, redis_server):
    broker = await start_broker(keytext=None, signing_algs=["EdDSA"], limits=None)
    bob = broker.visitor()
    code = (await broker.log_in(bob, response_type="code"))["code"]
    page, mail = await broker.begin(bob, prompt="login")
    await bob.submit(page, code="wrong")

    redis = redis_server.client
    redis.config_set("rdbcompression", "no")
    copy = b"".join(key + (redis.dump(key) or b"") for key in redis.scan_iter())

    assert b"login:" in copy
    secrets = [code, mail.code[:6], *(part[-43:] for part in mail.link.split("&")), SECRET]
    secrets += [cookie.value for cookie in bob.jar]
    for secret in *secrets, "bob@example.com", "127.0.0.1", "PRIVATE KEY":
        assert secret.encode() not in copy
