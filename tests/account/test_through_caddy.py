"""A token from the account page, as other people's programs use it at a site behind real Caddy."""

import asyncio
import os
import re
import sys
from dataclasses import dataclass

import pymacaroons
import pytest

from tests.support.account import Account, sharing_site, shown
from tests.support.gate import ALICE, BOB, CAROL
from tests.support.reverse_proxies import only, origin
from tests.support.tools import ROOT, program

pytestmark = only("caddy")

MACAROON = (sys.executable, "-m", "broker", "macaroon")


@dataclass
class World:
    broker: object
    alice: Account
    site: str
    home: object

    async def start(self, *command):
        environ = {"PATH": os.environ["PATH"], "HOME": str(self.home), "PYTHONPATH": str(ROOT)}
        environ |= {"GIT_TERMINAL_PROMPT": "0", "GIT_CONFIG_NOSYSTEM": "1"}
        pipe = asyncio.subprocess.PIPE
        return await asyncio.create_subprocess_exec(
            *command, cwd=self.home, env=environ, stdout=pipe, stderr=pipe
        )

    async def run(self, *command):
        return await output(await self.start(*command))

    async def token(self, path="/", **more):
        return shown(await self.alice.issue(path=path, **more), "token")

    async def status(self, token, path, method="GET"):
        headers = {"Authorization": f"Bearer {token}"}
        answer = await self.broker.visitor().request(method, self.site + path, headers=headers)
        return answer.status


async def output(process):
    printed, errors = await process.communicate()
    assert process.returncode == 0, errors.decode()
    return printed.decode().strip()


@pytest.fixture
async def world(start_broker, start_proxy, tmp_path):
    site, folder = origin("127.0.0.1", "http"), tmp_path / "site"
    for name in ("docs/a.txt", "docs/b/c.txt", "docs/it's [1].txt", "pay.txt"):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"This is {name}")
    broker = await start_broker(services={"wiki": sharing_site(site)})
    await start_proxy(broker, wiki=folder)
    return World(broker, await Account(broker).sign_in(ALICE), site, tmp_path)


@pytest.mark.parametrize("name", ["docs/a.txt", "docs/it's [1].txt"])
async def test_the_pages_curl_line_works_as_it_stands(world, name):
    program("curl")
    page = await world.alice.issue(path=f"{world.site}/{name}?x=$HOME&y=1")

    assert await world.run("sh", "-c", shown(page, "command")) == f"This is {name}"
    assert await world.status(shown(page, "token"), "/pay.txt") == 403


async def test_git_clones_with_the_token_as_its_password(world):
    git, author = program("git"), ("-c", "user.name=Alice", "-c", f"user.email={ALICE}")
    await world.run(git, "init", "work")
    await world.run(git, "-C", "work", *author, "commit", "--allow-empty", "-m", "The first")
    await world.run(git, "clone", "--bare", "work", "site/plans.git")
    await world.run(git, "-C", "site/plans.git", "update-server-info")

    def url(token):
        return world.site.replace("://", f"://anyone:{token}@") + "/plans.git"

    await world.run(git, "clone", url(await world.token("/plans.git")), "copy")

    assert await world.run(git, "-C", "copy", "log", "--format=%s") == "The first"
    with pytest.raises(AssertionError, match="403"):
        await world.run(git, "clone", url(await world.token("/docs")), "other")


@pytest.mark.parametrize("tool", ["pymacaroons", "attenuate"])
async def test_a_holder_narrows_a_token_offline(world, tool):
    token = await world.token("/docs", access="write")
    if tool == "pymacaroons":
        macaroon = pymacaroons.Macaroon.deserialize(token)
        macaroon.add_first_party_caveat("path=/docs/b").add_first_party_caveat("access=read")
        narrow = macaroon.serialize()
    else:
        caveats = "--caveat", "path=/docs/b", "--caveat", "access=read", "--expires", "1h"
        narrow = await world.run(*MACAROON, "attenuate", token, *caveats)

    assert await world.status(token, "/docs/a.txt") == 200
    assert await world.status(token, "/docs/b/c.txt", "PUT") != 403
    assert await world.status(narrow, "/docs/b/c.txt") == 200
    assert await world.status(narrow, "/docs/a.txt") == 403
    assert await world.status(narrow, "/docs/b/c.txt", "PUT") == 403


@pytest.mark.parametrize("condition", [f"user={BOB}", f"approval={CAROL}"])
async def test_a_third_party_caveat_admits_only_with_its_discharge(world, condition):
    broker, person = world.broker, world.broker.visitor()
    caveat = "--third-party", broker.url, "--require", condition
    token = await world.run(*MACAROON, "attenuate", await world.token("/docs"), *caveat)
    assert await world.status(token, "/docs/a.txt") == 401

    holder = await world.start(*MACAROON, "discharge", token, "--no-browser", "--timeout", "120")
    if condition.startswith("user="):
        url = re.search(r"http\S+", (await holder.stderr.readuntil(b"Waiting for")).decode())[0]
        page = await person.submit(await person.get(url), email=BOB)
        page = await person.submit(page, code=(await broker.smtp.next_mail(BOB)).code)
        await person.submit(page, decision="approve")
    else:
        mail = await broker.smtp.next_mail(CAROL, timeout=60)
        await person.submit(await person.get(mail.link), code=mail.code, decision="approve")
    bundle = await output(holder)

    assert await world.status(bundle, "/docs/a.txt") == 200
    assert await world.status(bundle, "/pay.txt") == 403
