import asyncio

import pytest

from broker.store import StoreUnavailable, batcher
from broker.store.batcher import Batcher


class Work:
    def __init__(self):
        self.batches = []
        self.may_finish = asyncio.Event()

    async def __call__(self, jobs):
        self.batches.append(jobs)
        await self.may_finish.wait()
        return [-job for job in jobs]


async def test_jobs_issued_together_share_a_batch():
    work = Work()
    work.may_finish.set()
    assert await asyncio.gather(*map(Batcher(work).submit, [1, 2, 3])) == [-1, -2, -3]
    assert work.batches == [[1, 2, 3]]


async def test_a_job_that_timed_out_in_the_queue_never_runs():
    work = Work()
    queue = Batcher(work)
    for job in (1, 2):
        with pytest.raises(StoreUnavailable, match="in time"):
            await queue.submit(job, timeout=0.01)
    work.may_finish.set()

    assert await queue.submit(3) == -3
    assert work.batches == [[1], [3]]


async def test_a_full_queue_refuses_more(monkeypatch):
    monkeypatch.setattr(batcher, "MAX_QUEUED", 2)
    work = Work()
    work.may_finish.set()
    queue = Batcher(work)

    *accepted, refused = await asyncio.gather(*map(queue.submit, [1, 2, 3]), return_exceptions=True)

    assert accepted == [-1, -2]
    assert isinstance(refused, StoreUnavailable)


async def test_each_job_keeps_its_own_deadline():
    work = Work()
    queue = Batcher(work)
    patient = asyncio.create_task(queue.submit(1, timeout=60))
    hasty = [queue.submit(2, timeout=0.2), queue.submit(3, timeout=0.01)]

    failures = await asyncio.gather(*hasty, return_exceptions=True)
    work.may_finish.set()

    assert [type(each) for each in failures] == [StoreUnavailable, StoreUnavailable]
    assert await patient == -1
