import ast
import asyncio
import inspect
import os
import re
import sys
import webbrowser
from pathlib import Path

from tests.support.frameworks import asgi_server
from tests.support.tools import ROOT

PLACEHOLDER = "https://broker.example.com"
DEVELOPMENT = "http://localhost:3333"
SERVICE = "http://localhost:8000"


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text()
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


async def approve_as_bob(broker, url):
    bob = broker.visitor()
    page = await bob.submit(await bob.get(url), email="bob@example.com")
    page = await bob.submit(page, code=(await broker.smtp.next_mail()).code)
    await bob.submit(page, decision="approve")


async def start_shell(page, broker, folder, holding=""):
    chosen = [block for block in blocks(page, "sh") if holding in block]
    script = 'broker() { python -m broker "$@"; }\n' + "\n".join(chosen)
    environ = {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "PYTHONPATH": str(ROOT),
        "HOME": str(folder),
        "BROWSER": "true",
    }
    return await asyncio.create_subprocess_exec(
        *("sh", "-ec", script.replace(PLACEHOLDER, broker.url).replace(DEVELOPMENT, broker.url)),
        cwd=folder,
        env=environ,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
    )


async def test_the_guide_guards_a_service_and_lets_bob_in(broker, tmp_path, monkeypatch, capsys):
    names, loop, visits = {"__name__": "guide"}, asyncio.get_running_loop(), []

    def open_browser(url):
        visits.append(asyncio.run_coroutine_threadsafe(approve_as_bob(broker, url), loop))

    async def service(scope, receive, send):
        await names["app"](scope, receive, send)

    monkeypatch.setattr(webbrowser, "open", open_browser)
    monkeypatch.chdir(tmp_path)
    shell = await start_shell("first-party.md", broker, tmp_path)
    assert await shell.communicate() == (b"", b"")

    async with asgi_server(service) as url:
        for source in blocks("first-party.md", "python"):
            source = source.replace(DEVELOPMENT, broker.url).replace(SERVICE, url)
            code = compile(source, "first-party.md", "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT)
            if inspect.isawaitable(rest := await asyncio.to_thread(eval, code, names)):
                await rest

        bob = broker.visitor(**names["headers"])
        assert (await bob.get(f"{url}/reports/sales")).status == 200
        assert (await bob.get(f"{url}/reports/pay")).status == 403
        assert (await bob.get(f"{url}/me")).status == 403
        undischarged = {"authz": (tmp_path / "bob.token").read_text().strip()}
        assert (
            await broker.visitor().get(f"{url}/reports/sales", params=undischarged)
        ).status == 401
    assert "{'report': 'sales', 'trend': 'up'}" in capsys.readouterr().out
    assert len(visits) == 2, "one for the holder, and one for fetch_discharges"


async def test_the_commands_share_a_token_with_bob(broker, tmp_path):
    shell = await start_shell("commands.md", broker, tmp_path)

    invitation = await shell.stderr.readuntil(b"Waiting for")
    await approve_as_bob(broker, re.search(r"http\S+", invitation.decode())[0])
    shown, errors = await shell.communicate()

    assert shell.returncode == 0, errors
    assert shown.decode().startswith("valid\nMacaroon (v2j)")
    assert "(see discharge 1)" in shown.decode()


async def test_the_readme_makes_a_token_for_bob(broker, tmp_path):
    shell = await start_shell("../README.md", broker, tmp_path, holding="broker macaroon")

    invitation = await shell.stderr.readuntil(b"Waiting for")
    await approve_as_bob(broker, re.search(r"http\S+", invitation.decode())[0])
    shown, errors = await shell.communicate()

    assert (shell.returncode, shown) == (0, b"valid\n"), errors
