"""Making what version 2 added: shares, site tokens, passkeys, gate cookies, generations."""

from broker.app import open_state
from broker.login import Revocations
from tests.support.account import Account, revocable, sharing_site, shown
from tests.support.passkeys import Device, enrol

SITE_NAME, NOTES = "notes", "https://notes.test"
SERVICES = {SITE_NAME: sharing_site(NOTES)}
PAGE = f"/sites/{SITE_NAME}"
OWNER, LEAVER, GUEST = "olga@example.com", "liam@example.com", "gus@elsewhere.example"


async def make(broker):
    # Two counters that differ from each other and from zero, so that a lost one shows.
    async with open_state(broker.settings, broker.clock) as (store, secrets):
        revocations = Revocations(store, secrets, broker.clock)
        await revocations.revoke(OWNER)
        await revocations.sign_out_everywhere(OWNER)
        owner = await _owner(broker, OWNER, "/shared")
        leaver = await _owner(broker, LEAVER, "/leavers")
        await revocations.revoke(LEAVER)

    guest = await broker.browser(SITE_NAME).sign_in(GUEST, "/shared")
    member = await broker.browser(SITE_NAME, owner["cookies"]).open()
    assert (guest.last.status, member.status) == (200, 200)
    return {
        "owner": owner,
        "leaver": leaver,
        "guest": {"cookies": guest.visitor.cookies, "site_cookies": guest.cookies},
    }


async def _owner(broker, address, path):
    device = Device()
    await enrol(broker, broker.visitor(), device, address)
    account = await Account(broker).sign_in(address)
    await account.submit(PAGE, revoke=revocable(await _share(account, "/taken-back"))[0])
    await _share(account, path)
    issued = await account.issue("a script", path, SITE_NAME, access="write")
    return {
        "cookies": account.visitor.cookies,
        "token": shown(issued, "token"),
        "passkey": device.dumps(),
    }


async def _share(account, path):
    page = await account.share(GUEST, f"{NOTES}{path}?view=list", SITE_NAME)
    await account.broker.smtp.next_mail(GUEST)
    return page
