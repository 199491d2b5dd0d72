import asyncio
from asyncio.subprocess import PIPE

import pytest

from tests.support.holder import FILES_KEY, ROOT_KEY
from tests.support.tools import go_program


class GoProcess:
    def __init__(self, process):
        self._process = process

    async def line(self):
        line = await self._process.stdout.readline()
        assert line, await self._process.stderr.read()
        return line.decode().strip()

    async def output(self, status=0):
        """All that is left of both streams, once the program has ended with this status."""
        output = b"".join(await self._process.communicate()).decode().strip()
        assert self._process.returncode == status, output
        return output


@pytest.fixture
async def start_go():
    """Starts a program of tests/interop/go, and ends it with the test."""
    started, keys = [], {"ROOT_KEY": ROOT_KEY, "SHARED_KEY": FILES_KEY}

    async def start(name, *arguments):
        program = await asyncio.to_thread(go_program, name)
        process = await asyncio.create_subprocess_exec(
            program, *arguments, env=keys, stdin=PIPE, stdout=PIPE, stderr=PIPE
        )
        started.append(process)
        return GoProcess(process)

    yield start
    for process in started:
        if process.returncode is None:
            process.kill()
            await process.communicate()
