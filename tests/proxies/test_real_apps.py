"""Apps that know nothing of the broker."""

import asyncio
import sys
from pathlib import Path

import pytest

from tests.support.gate import ALICE, CAROL
from tests.support.reverse_proxies import only
from tests.support.tools import free_port


@only("caddy", "nginx")
async def test_a_folder_that_the_proxy_serves(start_world, tmp_path):
    for name in ("index.html", "admin/index.html", "public/logo"):
        (file := tmp_path / "www" / name).parent.mkdir(exist_ok=True)
        file.write_text(name)
    world = await start_world(upstream=tmp_path / "www")
    stranger, alice = world.proxy.visitor(), await world.proxy.sign_in(ALICE, world.wiki)

    assert alice.last.body == "index.html"
    assert alice.last.headers["Cache-Control"] == "private, no-cache"
    assert (await alice.get(world.wiki + "/missing")).status == 404
    assert (await alice.get(world.wiki + "/admin/")).status == 403
    assert (await stranger.get(world.wiki + "/index.html")).status == 401
    assert (await stranger.get(world.wiki + "/public/logo")).body == "public/logo"


@pytest.fixture
async def django_url(tmp_path):
    """In a process of its own, since Django can be set up only once in each."""
    port, script = free_port(), Path(__file__).with_name("django_site.py")
    process = await asyncio.create_subprocess_exec(
        sys.executable, script, tmp_path, str(port), stderr=asyncio.subprocess.PIPE
    )
    try:
        said = b""
        while b"Uvicorn running" not in said:
            line = await process.stderr.readline()
            assert line, said.decode()
            said += line
        yield f"http://127.0.0.1:{port}"
    finally:
        if process.returncode is None:
            process.kill()
        await process.communicate()


async def test_djangos_remote_user_middleware(start_world, django_url):
    world = await start_world(upstream=django_url)
    stranger = world.proxy.visitor()

    for address in (ALICE, CAROL):
        assert (await world.proxy.sign_in(address, world.wiki + "/me")).last.body == address
    assert (await stranger.get(world.wiki + "/public/me")).body == "AnonymousUser"
    for name in ("Remote-User", "Remote_User"):
        page = await stranger.get(world.wiki + "/public/me", headers={name: ALICE})
        assert page.status == 400 or page.body == "AnonymousUser"
