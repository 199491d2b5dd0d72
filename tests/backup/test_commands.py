import stat

import pytest

from broker.backup import transfer
from broker.config import ConfigError
from broker.keys import new_secret
from broker.store import StoreUnavailable
from tests.support.belongings import SETTINGS, Belongings
from tests.support.broker import SECRET, on_both_stores
from tests.support.commands import run
from tests.support.gate import ALICE, BOB, Browser, owner
from tests.support.oauth import log_in_app, refresh


@pytest.fixture
async def broker(start_broker):
    return await start_broker(**SETTINGS)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "backup"


@pytest.fixture
def elsewhere(tmp_path):
    """The settings of a store that does not exist yet."""
    return {"state_dir": str(tmp_path / "elsewhere"), "redis_url": None}


async def test_a_live_installation_moves_from_sqlite_to_redis_and_back(
    broker, start_broker, redis_server, file, elsewhere
):
    belongings = await Belongings.made_at(broker)
    redis_server.client.flushall()

    for store in ({"redis_url": redis_server.url}, elsewhere):
        saved = await run(broker, "backup", file)
        restored = await run(broker, "restore", file, **store)
        assert (saved.exit_code, restored.exit_code) == (0, 0), saved.stderr + restored.stderr
        broker = await start_broker(**SETTINGS, **store)
        await belongings.check_at(broker)

        assert stat.S_IMODE(file.stat().st_mode) == 0o600
        assert b"example" not in file.read_bytes()
        for said in (saved.stderr, restored.stderr):
            assert "  2  shares (one record for each owner and site)\n" in said
            assert "  1  revoked (one record for each address)\n" in said
        assert "needs the secret in secret_keys" in saved.stderr
        assert "Repeat each `broker revoke`" in restored.stderr
        file.unlink()


async def test_the_manuals_move_takes_the_signing_keys_along(start_broker, file, elsewhere):
    rotating, pem = {"keytext": None, "signing_algs": ["EdDSA"]}, file.with_name("keys.pem")
    old = await start_broker(**rotating)

    results = [await run(old, "backup", file), await run(old, "keys", "export", pem)]
    for command in (("restore", file), ("keys", "import", pem)):
        results.append(await run(old, *command, **elsewhere))
    new = await start_broker(**rotating, **elsewhere)

    assert [each.exit_code for each in results] == [0] * 4
    before, after = [await each.visitor().get(f"{each.url}/keys.json") for each in (old, new)]
    assert before.json == after.json


async def test_no_spent_code_ended_session_or_discarded_key_comes_back(
    start_broker, file, elsewhere
):
    old = await start_broker(**SETTINGS, keytext=None, signing_algs=["EdDSA"])
    alice, visitor = await Browser(old).sign_in(ALICE), old.visitor()
    app = await log_in_app(old)
    page, mail = await old.begin(visitor)
    discarded = (await visitor.get(f"{old.url}/keys.json")).json["keys"]
    await run(old, "backup", file)
    await run(old, "keys", "rotate", "--discard")

    await run(old, "restore", file, **elsewhere)
    new = await start_broker(beside=old, **elsewhere)

    form = page.forms[0].fields | {"code": mail.code}
    assert not (await visitor.post(f"{new.url}/confirm", form)).answer
    assert (await visitor.post(f"{old.url}/confirm", form)).answer["id_token"]
    assert (await alice.status(broker=new), await alice.status(broker=old)) == (401, 200)
    assert [(await refresh(each, app)).status for each in (new, old)] == [400, 200]
    published = (await visitor.get(f"{new.url}/keys.json")).json["keys"]
    assert published
    assert not [key for key in published if key in discarded]


async def test_a_backup_goes_through_pipes_and_needs_only_the_secret_that_was_first(
    broker, start_broker, elsewhere
):
    belongings, later = await Belongings.made_at(broker), new_secret()
    saved = await run(broker, "backup", "-", secret_keys=[later, SECRET])

    target = elsewhere | {"secret_keys": [later]}
    assert (await run(broker, "restore", "-", input=saved.stdout_bytes, **target)).exit_code == 0

    await belongings.check_at(await start_broker(**SETTINGS, **target))


@pytest.mark.parametrize(
    ("spoil", "changes", "words"),
    [
        (lambda data: data[:-1], {}, "cut short"),
        (lambda data: b"SQLite format 3\0", {}, "not made by `broker backup`"),
        (lambda data: data.replace(b"backup 1", b"backup 2"), {}, "a later release"),
        (lambda data: data, {"secret_keys": [new_secret()]}, "add that secret to secret_keys"),
        (lambda data: data, {"secret_keys": None}, "copy the old file 'secret'"),
    ],
)
async def test_a_bad_file_or_secret_is_refused_before_anything_is_made(
    broker, file, elsewhere, tmp_path, spoil, changes, words
):
    await run(broker, "backup", file)
    file.write_bytes(spoil(file.read_bytes()))

    refused = await run(broker, "restore", file, **elsewhere, **changes)

    assert refused.exit_code != 0
    assert words in refused.stderr
    assert not (tmp_path / "elsewhere").exists()


async def test_a_new_machine_that_has_made_its_own_secret_is_told_to_take_the_old_one(
    start_broker, file, elsewhere, tmp_path
):
    old = await start_broker(secret_keys=None)
    theirs, ours = old.settings.state_dir / "secret", tmp_path / "elsewhere" / "secret"
    ours.parent.mkdir()
    ours.write_text(new_secret())

    saved = await run(old, "backup", file)
    refused = await run(old, "restore", file, **elsewhere)

    assert f"needs the secret in {theirs}." in saved.stderr
    assert refused.exit_code == 1
    assert f"move {ours} away, and copy the old file 'secret' to its place" in refused.stderr
    ours.write_bytes(theirs.read_bytes())
    assert (await run(old, "restore", file, **elsewhere)).exit_code == 0


@on_both_stores
async def test_a_store_in_use_is_refused_untouched(broker, file):
    async with owner(broker) as alice:
        await alice.share(BOB)
        await run(broker, "backup", file)
        await alice.access.shares.revoke(alice.site, ALICE, None)

        refused = await run(broker, "restore", file)

        assert (refused.exit_code, "the store is in use" in refused.stderr) == (2, True)
        assert await alice.access.shares.given(alice.site, ALICE) == []


async def test_no_broker_starts_on_half_a_restore_and_only_the_same_file_finishes_it(
    broker, start_broker, file, tmp_path, elsewhere, monkeypatch
):
    belongings = await Belongings.made_at(broker)
    await run(broker, "backup", file)
    await run(broker, "backup", tmp_path / "another")

    def fail(*_):
        raise StoreUnavailable("out of order")

    with monkeypatch.context() as patch:
        patch.setattr(transfer, "PAGE_SIZE", 1)
        patch.setattr(transfer.Tally, "add", fail)
        assert (await run(broker, "restore", file, **elsewhere)).exit_code == 1
    with pytest.raises(ConfigError, match="has not finished"):
        await start_broker(**SETTINGS, **elsewhere)

    assert (await run(broker, "restore", tmp_path / "another", **elsewhere)).exit_code == 2
    assert (await run(broker, "restore", file, **elsewhere)).exit_code == 0
    await belongings.check_at(await start_broker(**SETTINGS, **elsewhere))


async def test_a_backup_overwrites_no_file_and_leaves_none_if_it_fails(broker, file, elsewhere):
    assert (await run(broker, "backup", file, **elsewhere)).exit_code == 2
    assert not file.exists()

    file.write_text("precious")
    assert (await run(broker, "backup", file)).exit_code == 1
    assert file.read_text() == "precious"
