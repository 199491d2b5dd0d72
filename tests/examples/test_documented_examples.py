import ast
import asyncio
import inspect
import os
import re
import sys
import webbrowser
from pathlib import Path

from broker.cli.macaroon import macaroon
from tests.support.tools import ROOT

PLACEHOLDER = "https://broker.example.com"


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text()
    return "\n".join(re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE))


async def approve_as_bob(broker, url):
    bob = broker.visitor()
    page = await bob.submit(await bob.get(url), email="bob@example.com")
    page = await bob.submit(page, code=(await broker.smtp.next_mail()).code)
    await bob.submit(page, decision="approve")


async def test_the_guide_guards_a_route_and_lets_bob_in(broker, aiohttp_client, monkeypatch):
    source = blocks("first-party.md", "python").replace(PLACEHOLDER, broker.url)
    code = compile(source, "first-party.md", "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT)
    assert code.co_flags & inspect.CO_COROUTINE
    names = {"__name__": "guide"}

    async with asyncio.TaskGroup() as group:
        monkeypatch.setattr(
            webbrowser, "open", lambda url: group.create_task(approve_as_bob(broker, url))
        )
        await eval(code, names)

    http, headers = await aiohttp_client(names["app"]), names["headers"]
    assert await (await http.get("/reports/sales", headers=headers)).text() == "Sales are up."
    assert (await http.get("/reports/pay", headers=headers)).status == 403
    assert (await http.get("/reports/sales", params={"authz": names["for_bob"]})).status == 401


async def test_the_commands_share_a_token_with_bob(broker, tmp_path):
    script = 'broker() { python -m broker "$@"; }\n' + blocks("commands.md", "sh")
    environ = {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "PYTHONPATH": str(ROOT),
        "HOME": str(tmp_path),
        "BROWSER": "true",
    }
    shell = await asyncio.create_subprocess_exec(
        *("sh", "-ec", script.replace(PLACEHOLDER, broker.url)),
        cwd=tmp_path,
        env=environ,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
    )

    invitation = await shell.stderr.readuntil(b"Waiting for")
    await approve_as_bob(broker, re.search(r"http\S+", invitation.decode())[0])
    shown, errors = await shell.communicate()

    assert shell.returncode == 0, errors
    assert shown.decode().startswith("valid\nMacaroon (v2j)")
    assert "(see discharge 1)" in shown.decode()


def test_every_option_is_documented():
    page = (ROOT / "docs" / "commands.md").read_text()
    options = {name for each in macaroon.commands.values() for p in each.params for name in p.opts}

    assert [name for name in options if name.startswith("--") and f"`{name}" not in page] == []
