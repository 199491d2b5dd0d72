import base64
import stat

import pytest
from click.testing import CliRunner

from broker.app import open_state
from broker.cli import main
from broker.keys import KeyPair, open_signing_keys
from tests.support.broker import on_both_stores, signing_key
from tests.support.commands import run

ROTATING = {"keytext": None, "signing_algs": ["EdDSA"]}


async def key_ids(broker):
    """The current key first, as a process that starts now would have them."""
    async with open_state(broker.settings, broker.clock) as state:
        keys = await open_signing_keys(broker.settings, *state, broker.clock)
    return [pair.id for pair in keys.published()]


def test_each_new_secret_differs():
    first, second = (CliRunner().invoke(main, ["keys", "secret"]).stdout for _ in range(2))

    assert len(first.strip()) == 43
    assert first != second


async def test_exported_keys_sign_on_in_another_store(start_broker, tmp_path):
    old, new = await start_broker(**ROTATING), await start_broker(**ROTATING)
    await run(old, "keys", "rotate")
    file, before = tmp_path / "keys.pem", await key_ids(new)

    assert (await run(old, "keys", "export", file)).exit_code == 0
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    assert (await run(old, "keys", "export")).stdout == file.read_text()
    assert (await run(old, "keys", "export", file)).exit_code == 1
    assert (await run(new, "keys", "import", file, "--dry-run")).exit_code == 0
    assert await key_ids(new) == before
    assert (await run(new, "keys", "import", file)).exit_code == 0
    assert await key_ids(new) == await key_ids(old)
    assert len(await key_ids(new)) == 3


async def test_an_ed25519_key_may_carry_its_public_half_as_portiers_do(start_broker, tmp_path):
    broker, pair = await start_broker(**ROTATING), KeyPair.generate("EdDSA", 0)
    # PKCS #8 version 2 (RFC 5958).
    der = bytes.fromhex("3051020101300506032b657004220420") + pair.private.private_bytes_raw()
    der += bytes.fromhex("812100") + pair.private.public_key().public_bytes_raw()
    file = tmp_path / "portier.pem"
    label = "PRIVATE KEY-----"
    file.write_text(f"-----BEGIN {label}\n{base64.b64encode(der).decode()}\n-----END {label}\n")

    result = await run(broker, "keys", "import", file)

    assert (result.exit_code, (await key_ids(broker))[0]) == (0, pair.id), result.stderr


@pytest.mark.parametrize(
    "text", ["", signing_key()[:-40], signing_key()], ids=["empty", "cut", "another algorithm"]
)
async def test_a_file_without_a_usable_key_changes_nothing(start_broker, tmp_path, text):
    broker = await start_broker(**ROTATING)
    before = await key_ids(broker)
    (tmp_path / "keys.pem").write_text(text)

    result = await run(broker, "keys", "import", tmp_path / "keys.pem")

    assert (result.exit_code, "nothing was imported" in result.stderr) == (1, True)
    assert await key_ids(broker) == before


async def test_rotating_uses_the_published_next_key_and_discarding_keeps_none(start_broker):
    broker = await start_broker(**ROTATING)
    current, upcoming = await key_ids(broker)

    await run(broker, "keys", "rotate")
    signing, _, earlier = await key_ids(broker)
    assert (signing, earlier) == (upcoming, current)

    await run(broker, "keys", "rotate", "--discard")
    assert {current, upcoming}.isdisjoint(await key_ids(broker))


async def test_discarding_also_withdraws_keys_that_are_switched_off(start_broker):
    broker = await start_broker(**ROTATING)
    leaked = await key_ids(broker)

    await run(broker, "keys", "rotate", "--discard", signing_algs=["RS256"])

    assert set(leaked).isdisjoint(await key_ids(broker))


@on_both_stores
async def test_revoking_ends_what_an_address_holds_but_not_its_next_login(broker):
    bob, carol = broker.visitor(), broker.visitor()
    code = (await broker.log_in(bob, response_type="code"))["code"]
    await broker.log_in(carol, "carol@example.com")
    silent = broker.auth_url(prompt="none")

    assert (await run(broker, "revoke", "Bob@Example.com")).exit_code == 0

    assert (await bob.get(silent)).answer["error"] == "login_required"
    form = {"grant_type": "authorization_code", "code": code}
    form |= {"redirect_uri": "https://site.test/callback"}
    assert (await bob.post(f"{broker.url}/token", form)).json["error"] == "invalid_grant"
    assert "id_token" in (await carol.get(silent)).answer
    await broker.log_in(bob)
    assert "id_token" in (await bob.get(silent)).answer


async def test_revoking_in_a_store_that_no_broker_uses_is_an_error(broker, tmp_path):
    result = await run(broker, "revoke", "bob@example.com", state_dir=str(tmp_path / "elsewhere"))

    assert (result.exit_code, "no broker has run" in result.stderr) == (2, True)
    assert (await run(broker, "revoke", "nonsense")).exit_code == 2
