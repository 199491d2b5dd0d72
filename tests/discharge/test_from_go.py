"""A Go program seals a ticket, speaks either protocol, and verifies with gopkg.in/macaroon.v2."""

import asyncio
from asyncio.subprocess import PIPE

import pytest

from tests.support.holder import BOB, CAROL, answer_mail, decide
from tests.support.tools import go_program


@pytest.fixture(params=["fly", "bakery"])
async def run(request, broker):
    program, started = await asyncio.to_thread(go_program, "holder"), []

    async def start(condition):
        arguments = (request.param, broker.issuer, condition)
        process = await asyncio.create_subprocess_exec(
            program, *arguments, stdout=PIPE, stderr=PIPE
        )
        started.append(process)
        return process

    yield start
    for process in started:
        if process.returncode is None:
            process.kill()
            await process.wait()


async def page_of(process):
    return (await process.stdout.readline()).decode().strip()


async def output_of(process, status=0):
    output = b"".join(await process.communicate()).decode()
    assert process.returncode == status, output
    return output


async def test_go_gets_a_discharge_at_once(run):
    assert "time-before " in await output_of(await run("ip:127.0.0.1"))


async def test_go_gets_a_discharge_after_an_approval(run, broker):
    process = await run(f"approval={CAROL}")

    await answer_mail(broker)

    assert "time-before " in await output_of(process)


async def test_go_gets_a_discharge_after_consent(run, broker):
    process = await run("is-authenticated-user")

    await decide(broker, await page_of(process))

    assert f"declared username {BOB}" in await output_of(process)


async def test_go_hears_of_a_denial(run, broker):
    process = await run(f"user={BOB}")

    await decide(broker, await page_of(process), decision="deny")

    assert "the request was denied" in await output_of(process, status=1)
