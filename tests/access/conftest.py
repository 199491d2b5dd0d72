import pytest

from tests.support.gate import ALICE, BOB, CAROL, Browser, owner, site


def wiki(**keys):
    usual = {
        "share": [ALICE, CAROL],
        "tokens": [ALICE, CAROL],
        "guest_paths": ["/static/"],
        "paths": {
            "/docs/ours/": ["*@example.com"],
            "/docs/not-alices/": [CAROL, BOB],
            "/static/private/": [ALICE],
        },
    }
    return {"wiki": site(**usual | keys), "files": site("https://files.test", **usual)}


@pytest.fixture
async def broker(start_broker):
    return await start_broker(services=wiki(), groups={"friends": [BOB], "staff": [ALICE]})


@pytest.fixture
def changed(broker, start_broker):
    """A second worker on the same store, with other keys for the wiki or other settings."""
    return lambda settings=None, **keys: start_broker(
        beside=broker, services=wiki(**keys), **settings or {}
    )


@pytest.fixture
async def alice(broker):
    async with owner(broker) as her:
        yield her


@pytest.fixture
async def bob(broker, alice):
    """A guest who may read /docs."""
    await alice.share(BOB, "/docs")
    return await Browser(broker).sign_in(BOB, "/docs")
