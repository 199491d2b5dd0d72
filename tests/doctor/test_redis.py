import time

import pytest

from broker.config import Settings
from broker.doctor.state import check_state
from tests.support.broker import SECRET, signing_key
from tests.support.redis import PERSISTENT, RedisServer, manuals_user

USER = manuals_user("sesame")


@pytest.mark.parametrize(
    ("lines", "remedy"),
    [
        ([*PERSISTENT, USER], None),
        ([*PERSISTENT, f"{USER} +config"], None),
        ([USER], "appendonly yes"),
        (["appendonly yes", f"{USER} +config"], "appendfsync always"),
        ([*PERSISTENT, USER, "maxmemory-policy volatile-lru"], "noeviction"),
        ([*PERSISTENT, USER.replace(" &broker:*", "")], "&broker:*"),
        ([*PERSISTENT, f"{USER} -scan"], "+scan"),
        ([*PERSISTENT, f"{USER} -wait"], "replicas=0"),
    ],
)
async def test_a_server_that_departs_from_the_manual_gets_one_warning(tmp_path, lines, remedy):
    with RedisServer(tmp_path, *lines) as server:
        url = f"redis://broker:sesame@{server.address}"
        settings = Settings(redis_url=url, secret_keys=(SECRET,), keytext=signing_key())
        doubts = [each async for each in check_state(settings, time.time) if each.verdict != "ok"]

    assert [(each.verdict, remedy in each.remedy) for each in doubts] == [("warn", True)] * bool(
        remedy
    )
