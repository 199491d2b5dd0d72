from dataclasses import dataclass

import pytest

from tests.support.gate import ALICE, site
from tests.support.reverse_proxies import origin


@dataclass
class World:
    """The broker and two sites, on three domains behind one proxy."""

    broker: object
    proxy: object
    wiki: str
    shop: str


@pytest.fixture
def start_world(start_broker, start_proxy, echo):
    """Other keys are the wiki's settings."""

    async def start(*, path="", edit=str, upstream=echo.url, **keys):
        wiki, shop = origin("wiki.test"), origin("shop.test")
        usual = {"public_paths": ["/public/"], "paths": {"/admin/": ["carol@example.com"]}}
        broker = await start_broker(
            public_url=origin("broker.test") + path,
            groups={"staff": ["alice@example.com"]},
            services={"wiki": site(wiki, **usual | keys), "shop": site(shop)},
        )
        upstreams = {"wiki": upstream} if upstream else {}
        proxy = await start_proxy(broker, edit=edit, shop=echo.url, **upstreams)
        return World(broker, proxy, wiki, shop)

    return start


@pytest.fixture
async def world(start_world):
    return await start_world()


@pytest.fixture
async def alice(world):
    return await world.proxy.sign_in(ALICE, world.wiki)
