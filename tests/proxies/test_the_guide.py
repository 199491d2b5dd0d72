"""docs/gate.md, with the broker as a process of its own."""

import asyncio
import re
from types import SimpleNamespace

from broker.config import load_settings
from tests.support.gate import ALICE
from tests.support.reverse_proxies import origin
from tests.support.serve import Served, variables
from tests.support.tools import ROOT

GUIDE = (ROOT / "docs" / "gate.md").read_text()


def example(language, holding):
    blocks = re.findall(rf"```{language}\n(.*?)```", GUIDE, re.DOTALL)
    return next(block for block in blocks if holding in block)


async def test_its_settings_guard_a_site_and_its_code_verifies_the_header(
    start_proxy, echo, smtp, tmp_path
):
    wiki, config = origin("wiki.test"), tmp_path / "config.toml"
    text = example("toml", "[groups]").replace("https://wiki.example.com", wiki)
    config.write_text(text.replace("title =", "signed_header = true\ntitle ="))
    environment = variables(tmp_path, smtp_server=smtp.address, smtp_tls="none")
    settings = load_settings(config, environment)

    with Served(tmp_path, environment, "--config", config) as served:
        await asyncio.to_thread(served.ready)
        broker = SimpleNamespace(settings=settings, url=served.url, issuer=served.url, smtp=smtp)
        alice = await (await start_proxy(broker, wiki=echo.url)).sign_in(ALICE, wiki + "/admin/")

        # Caddy repeats these requests' Upgrade and Expect headers on its connection to the gate.
        async with alice.http.ws_connect(wiki, origin=wiki) as channel:
            await channel.send_str("hello")
            assert await channel.receive_str() == f"{ALICE}: hello"
        assert (await alice.post(wiki, b"a body", expect100=True)).json["size"] == 6
        got = {name.lower(): text for name, text in (await alice.get(wiki)).json["headers"].items()}
        names = {}
        exec(example("python", "jwt").replace("https://login.example.com", served.url), names)
        assert await asyncio.to_thread(names["address_in"], got["remote-jwt"]) == ALICE
