import pytest

from tests.support.account import Account, sharing_site
from tests.support.gate import ALICE, CAROL


@pytest.fixture
async def broker(start_broker):
    rules = {"/admin/": [ALICE], "/carols/": [CAROL, "*@elsewhere.example"]}
    services = {"wiki": sharing_site(paths=rules, max_days=30)}
    return await start_broker(services=services, blocked_domains=["blocked.example"])


@pytest.fixture
async def alice(broker):
    return await Account(broker).sign_in(ALICE)
