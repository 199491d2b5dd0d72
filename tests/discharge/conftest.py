import pytest

from tests.support.holder import CAROL, Holder, services


@pytest.fixture
async def broker(start_broker):
    return await start_broker(
        services=services(),
        users={"alice": "a.liddell@example.org"},
        groups={"ops": ["alice", CAROL, "*@ops.example.com"]},
    )


@pytest.fixture
async def holder(broker):
    return Holder(broker)
