"""One of each thing that people make to last, and a check that all of it still holds."""

from tests.support.account import sharing_site
from tests.support.commands import run
from tests.support.gate import ALICE, BOB, CAROL, Browser, owner
from tests.support.oauth import with_files
from tests.support.passkeys import Device, enrol, signs_in

SETTINGS = {"services": {"wiki": sharing_site(), **with_files()["services"]}, "passkeys": True}


class Belongings:
    @classmethod
    async def made_at(cls, broker):
        self = cls()
        self.passkey, self.revoked_passkey = Device(), Device()
        await enrol(broker, broker.visitor(), self.passkey, ALICE)
        await enrol(broker, broker.visitor(), self.revoked_passkey, CAROL)
        async with owner(broker) as alice, owner(broker, CAROL) as carol:
            await alice.share(BOB, "/shared")
            self.token = await alice.token("/tokens")
            taken_back = await alice.share(BOB, "/taken-back")
            await alice.access.shares.revoke(alice.site, ALICE, [taken_back.id])
            await carol.share(BOB, "/carols")
            self.revoked_token = await carol.token("/tokens")
        assert (await run(broker, "revoke", CAROL)).exit_code == 0
        return self

    async def check_at(self, broker):
        assert await signs_in(broker, self.passkey)
        assert not await signs_in(broker, self.revoked_passkey)
        bob = await Browser(broker).sign_in(BOB, "/shared")
        paths = ("/shared", "/taken-back", "/carols")
        assert [await bob.status(path) for path in paths] == [200, 403, 403]
        for token, status in ((self.token, 200), (self.revoked_token, 401)):
            bearer = {"Authorization": f"Bearer {token}"}
            assert await Browser(broker).status("/tokens", headers=bearer) == status
