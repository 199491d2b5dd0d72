"""Websites that run as other people's programs, and the steps between them and the broker."""

import asyncio
import json
import subprocess
import tempfile
from contextlib import asynccontextmanager

from yarl import URL

from tests.support.tools import INTEROP, node_modules, program

SERVICE_SECRET = "a secret with + and % and : in it, long enough"


@asynccontextmanager
async def serving(command, port, **options):
    """Run a program until the block ends, which begins once it listens on this loopback port."""
    with tempfile.TemporaryFile() as log:
        process = await asyncio.create_subprocess_exec(
            *command, stdout=log, stderr=subprocess.STDOUT, start_new_session=True, **options
        )
        try:
            async with asyncio.timeout(90):
                while not await _listens(port):
                    assert process.returncode is None, f"{command[0]} ended before it listened"
                    await asyncio.sleep(0.05)
            yield f"http://127.0.0.1:{port}"
        finally:
            if process.returncode is None:
                process.terminate()
            await process.wait()
            log.seek(0)
            print(log.read().decode(errors="replace"))  # pytest shows it if the test fails.


@asynccontextmanager
async def running(*command):
    """Run a program until the block ends, which gets a function that reads its next line."""
    process = await asyncio.create_subprocess_exec(
        *command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    )

    async def line():
        text = await process.stdout.readline()
        assert text, (await process.stderr.read()).decode()
        return text.decode().strip()

    try:
        yield line
    finally:
        if process.returncode is None:
            process.kill()
        await process.communicate()


def node_site(script, port, **options):
    node_modules()
    return serving([program("node"), INTEROP / script, json.dumps(options | {"port": port})], port)


async def follow(visitor, page):
    """Go where a redirect or a self-sending form leads, be it another origin."""
    if "Location" in page.headers:
        return await visitor.get(URL(page.headers["Location"], encoded=True))
    assert page.answer, (page.status, page.text)
    return await visitor.post(page.forms[0].action, page.answer)


async def log_in_at(broker, visitor, url, address="bob@example.com"):
    """Log in from a site's own login URL; return the site's reply to the broker's answer."""
    page = await follow(visitor, await visitor.get(url))
    if page.asks_for("email"):
        page = await visitor.submit(page, email=address)
    assert page.asks_for("code"), (page.status, page.answer, page.text)
    mail = await broker.smtp.next_mail()
    return await follow(visitor, await visitor.submit(page, code=mail.code))


async def _listens(port):
    try:
        _, writer = await asyncio.open_connection("127.0.0.1", port)
    except OSError:
        return False
    writer.close()
    return True
