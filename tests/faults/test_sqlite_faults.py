import asyncio
import resource
import sqlite3
from contextlib import closing

import pytest

from broker.login.codes import GUESSES_PER_CODE
from tests.faults.drill import drill
from tests.faults.people import Person


async def test_a_locked_file_loses_no_login(tmp_path):
    path = tmp_path / "store.sqlite3"
    async with drill(tmp_path, sqlite_db=path) as run:

        async def lock_the_file():
            with closing(sqlite3.connect(path, timeout=30)) as intruder:
                intruder.execute("BEGIN EXCLUSIVE")
                await run.felt()

        await run.survives(lock_the_file)


async def test_the_right_code_is_not_worn_out_by_failures_after_it_was_judged(tmp_path):
    path = tmp_path / "store.sqlite3"
    async with drill(tmp_path, sqlite_db=path) as run, Person(run) as person:
        steps = person.log_in()
        await anext(steps)
        with closing(sqlite3.connect(path, timeout=30)) as connection:
            # Guesses are counted, but no login can be spent; so it is when one shard is down.
            connection.execute(
                "CREATE TRIGGER fault BEFORE DELETE ON entries WHEN old.key LIKE 'login:%'"
                " BEGIN SELECT raise(FAIL, 'out of order'); END"
            )
            finishing = asyncio.ensure_future(anext(steps, None))
            await run.until(lambda: run.setbacks["503"] > 2 * GUESSES_PER_CODE or finishing.done())
            connection.execute("DROP TRIGGER fault")
        await finishing


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="it needs Linux's prlimit")
async def test_a_full_disk_loses_no_login_and_damages_nothing(tmp_path):
    path = tmp_path / "store.sqlite3"
    async with drill(tmp_path, sqlite_db=path) as run:
        usual = resource.getrlimit(resource.RLIMIT_FSIZE)

        async def fill_the_disk():
            # With this limit the kernel refuses every write to a file, the log's too.
            for worker in run.broker.workers():
                resource.prlimit(worker.pid, resource.RLIMIT_FSIZE, (0, usual[1]))
            await run.felt()
            for worker in run.broker.workers():
                resource.prlimit(worker.pid, resource.RLIMIT_FSIZE, usual)

        await run.survives(fill_the_disk)

    with closing(sqlite3.connect(path, timeout=30)) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
