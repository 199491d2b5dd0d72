"""The official MCP SDKs, unmodified, reach a server that has only the gate in front of it.

Each agent finds the broker from a 401, has the person approve, and calls a tool. Then its token
expires, and it calls again with nobody there: only a refresh can make that work.
"""

import asyncio
import functools
import json
import os
import re
import sys
from asyncio.subprocess import PIPE, STDOUT

import pytest
from yarl import URL

from broker.login.providers import open_providers
from tests.support.gate import ALICE, site
from tests.support.providers import net  # noqa: F401
from tests.support.reverse_proxies import only, origin
from tests.support.tools import INTEROP, ROOT, free_port, node_modules, program
from tests.support.websites import follow, running, serving

CALLBACK, DOCUMENT = "http://127.0.0.1/callback", "https://agent.example.io/client.json"
# How the agent identifies itself, and what the consent page then says.
WAYS = [
    ("agent", None, "The operator's agent"),
    (None, DOCUMENT, "agent.example.io"),
    (None, None, "Calls itself"),
]


@pytest.fixture
async def broker(start_broker, net, monkeypatch):  # noqa: F811
    monkeypatch.setattr("broker.app.open_providers", functools.partial(open_providers, **net.seams))
    document = {
        "client_id": DOCUMENT,
        "redirect_uris": [CALLBACK, "http://127.0.0.1/cimd/callback"],
    }
    net.host("agent.example.io").paths["/client.json"] = document
    services = {
        "tools": site(origin("127.0.0.1", "http"), tokens=[ALICE]),
        "agent": {"title": "The operator's agent", "redirect_uris": [CALLBACK]},
    }
    return await start_broker(services=services, resolver=net)


@pytest.fixture
async def url(broker, start_proxy, proxy_kind):
    # Go's proxies can cut a streamed answer: see "Limits" in docs/agents.md.
    port, form = free_port(), "stream" if proxy_kind == "nginx" else "json"
    command = [sys.executable, INTEROP / "mcp_server.py", str(port), form]
    async with serving(command, port) as upstream:
        await start_proxy(broker, tools=upstream)
        yield f"{broker.settings.services['tools'].gate}/mcp"


async def approve(broker, page_url, expected):
    alice = broker.visitor()
    page = await alice.get(URL(page_url, encoded=True))
    page = await follow(alice, page) if "Location" in page.headers else page
    page = await alice.submit(page, email=ALICE)
    question = await alice.submit(page, code=(await broker.smtp.next_mail()).code)
    assert expected in question.text
    await follow(alice, await alice.submit(question, decision="approve"))


@only("caddy")
async def test_the_python_sdk(broker, url):
    # Importing it takes seconds, which no other test should wait for.
    from mcp import Client
    from mcp.client.oauth import BrowserAuth, RegisteredClient, ServerSettings

    registered = ServerSettings(
        client=RegisteredClient(issuer=broker.issuer, client_id="agent"),
        redirect_uri="http://127.0.0.1:0/callback",
        allow_fixed_redirect_uri=True,
    )
    for client_id, document, expected in WAYS:
        mails = len(broker.smtp.mails)
        auth = BrowserAuth(
            "Example Agent",
            client_metadata_url=document,
            server_settings={url: registered} if client_id else None,
            open_url=functools.partial(approve, broker, expected=expected),
        )
        async with Client(url, auth=auth) as agent:
            for _ in range(2):
                assert (await agent.call_tool("whoami")).content[0].text == f"{ALICE} token"
                broker.clock.advance(601)
        assert len(broker.smtp.mails) == mails + 1


@only("caddy")
async def test_the_guides_server_and_agent_work_as_they_are_printed(broker, start_proxy):
    gate, port = broker.settings.services["tools"].gate, free_port()
    guide = (ROOT / "docs" / "agents.md").read_text().replace("port=8080", f"port={port}")
    guide = guide.replace("https://tools.example.com", gate)
    guide = guide.replace("tools.example.com", URL(gate).authority)
    server, agent = re.findall(r"```python\n(.*?)```", guide, re.DOTALL)[:2]

    async with serving([sys.executable, "-c", server], port) as upstream:
        await start_proxy(broker, tools=upstream)
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-uc", agent),
            env=os.environ | {"BROWSER": "true"},
            stdout=PIPE,
            stderr=STDOUT,
        )
        try:
            invitation = (await process.stdout.readline()).decode()
            await approve(broker, re.search(r"http\S+", invitation)[0], "My agent")
            assert await process.communicate() == (f"Hello, {ALICE}\n".encode(), None)
        finally:
            if process.returncode is None:
                process.kill()
                await process.wait()


async def test_the_typescript_sdk(broker, url):
    await asyncio.to_thread(node_modules)
    for client_id, document, expected in WAYS:
        options = {"url": url, "port": free_port(), "clientId": client_id, "document": document}
        async with running(program("node"), INTEROP / "mcp_agent.js", json.dumps(options)) as line:
            await approve(broker, await line(), expected)
            assert await line() == f"{ALICE} token"
            broker.clock.advance(601)
            await broker.visitor().get(f"http://127.0.0.1:{options['port']}/again")
            assert await line() == f"{ALICE} token"
