"""The Python and curl recipes of docs/discharge.md work as they are written."""

import asyncio
import os
import re
from asyncio.subprocess import PIPE

import pymacaroons

from tests.support.holder import ROOT_KEY, decide
from tests.support.tools import ROOT, program


def recipe(language):
    page = (ROOT / "docs" / "discharge.md").read_text(encoding="utf-8")
    (code,) = re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL)
    return code


async def test_the_python_recipe(broker, monkeypatch):
    def open_browser(url, **options):
        asyncio.run_coroutine_threadsafe(decide(broker, url), loop).result(60)

    loop, names = asyncio.get_running_loop(), {"BROKER": broker.issuer, "ROOT_KEY": ROOT_KEY}
    monkeypatch.setattr("webbrowser.open", open_browser)

    await asyncio.to_thread(exec, recipe("python"), names)

    verifier = pymacaroons.Verifier()
    verifier.satisfy_general(lambda caveat: caveat.startswith("time-before "))
    assert verifier.verify(names["bundle"][0], ROOT_KEY, names["bundle"][1:])


async def test_the_curl_recipe(broker):
    for name in ("curl", "jq", "openssl"):
        program(name)
    environment = {"BROKER": broker.issuer, "PATH": os.environ["PATH"]}
    shell = await asyncio.create_subprocess_exec(
        "sh", "-ec", recipe("sh"), env=environment, stdout=PIPE
    )
    try:
        await decide(broker, (await shell.stdout.readline()).decode().strip())

        assert (await shell.communicate())[0].startswith(b'{"discharge":')
    finally:
        if shell.returncode is None:
            shell.kill()
