"""Shares, site tokens, passkeys, gate cookies and backups that an earlier release made.

If one of these fails, change the product. The frozen files are never made again.
"""

import pytest

from broker.app import open_state
from broker.backup import Reader, restore
from broker.config import parse_settings
from broker.keys import load_secrets
from broker.login import Revocations
from broker.macaroons import parse
from broker.store import open_store
from tests.frozen.belongings import GUEST, NOTES, OWNER, PAGE, SITE_NAME
from tests.frozen.stage import HERE, VERSIONS, staged
from tests.support.account import Account, revocable
from tests.support.broker import on_both_stores
from tests.support.passkeys import Device, signs_in

pytestmark = [
    on_both_stores,
    pytest.mark.parametrize("version", [each for each in VERSIONS if each != "v1"]),
]


async def with_token(broker, token, path, method="GET"):
    bearer = {"Authorization": f"Bearer {token}"}
    return await broker.browser(SITE_NAME).status(path, method, bearer)


async def check_what_lasts(broker, held, guest):
    owner, leaver = held["belongings"]["owner"], held["belongings"]["leaver"]
    assert (await guest.fetch("/shared/a")).headers["Remote-User"] == GUEST
    assert await guest.status("/shared/a", "PUT") == 403
    assert [await guest.status(path) for path in ("/taken-back", "/leavers")] == [403, 403]

    narrowed = parse(owner["token"]).attenuate("access=read").serialize()
    assert await with_token(broker, owner["token"], "/shared/a", "PUT") == 200
    assert await with_token(broker, owner["token"], "/other") == 403
    assert await with_token(broker, narrowed, "/shared/a") == 200
    assert await with_token(broker, narrowed, "/shared/a", "PUT") == 403
    assert await with_token(broker, leaver["token"], "/leavers") == 401

    assert await signs_in(broker, Device.loads(owner["passkey"]))
    assert not await signs_in(broker, Device.loads(leaver["passkey"]))


async def test_it_all_holds_and_its_owner_can_still_revoke_it(broker, held):
    owner, leaver = held["belongings"]["owner"], held["belongings"]["leaver"]
    guest = broker.browser(SITE_NAME, **held["belongings"]["guest"])
    await check_what_lasts(broker, held, guest)
    assert f"{NOTES}/shared?view=list" in (await Account(broker, guest.visitor).page()).body
    assert (await Account(broker, broker.visitor(leaver["cookies"])).page()).asks_for("email")

    account = Account(broker, broker.visitor(owner["cookies"]))
    for id in revocable(await account.page(PAGE)):
        await account.submit(PAGE, revoke=id)
    broker.clock.now += 3

    assert await guest.status("/shared") == 403
    assert await with_token(broker, owner["token"], "/shared") == 401


async def test_new_revocations_count_on_from_the_stored_ones(broker, held):
    owner = held["belongings"]["owner"]
    guest = broker.browser(SITE_NAME, **held["belongings"]["guest"])
    async with open_state(broker.settings, broker.clock) as (store, secrets):
        revocations = Revocations(store, secrets, broker.clock)
        await revocations.sign_out_everywhere(OWNER)
        assert (await Account(broker, broker.visitor(owner["cookies"])).page()).asks_for("email")
        assert await with_token(broker, owner["token"], "/shared") == 200

        await revocations.revoke(OWNER)
        await revocations.sign_out_everywhere(GUEST)
    broker.clock.now += 3

    assert await with_token(broker, owner["token"], "/shared") == 401
    assert await guest.status("/shared") == 401


async def test_a_backup_restores(version, store_kind, store_settings, held, smtp, tmp_path):
    values = held["settings"] | store_settings | {"state_dir": str(tmp_path)}
    now = held["now"] + 1
    settings = parse_settings(values | {"smtp_server": smtp.address})
    store, secrets = await open_store(settings, lambda: now), load_secrets(settings, create=False)
    try:
        with (HERE / version / store_kind / "backup").open("rb") as file:
            await restore(store, secrets, lambda: now, Reader(file, secrets))
    finally:
        await store.close()

    async with staged(values, now, smtp) as broker:
        guest = await broker.browser(SITE_NAME).sign_in(GUEST, "/shared")
        await check_what_lasts(broker, held, guest)
