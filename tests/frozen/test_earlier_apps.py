"""Families of refresh tokens, an agent and a device flow that an earlier release stored.

If this fails, change the product. The frozen files are never made again.
"""

import json
import shutil
from pathlib import Path

import pytest

from tests.frozen.stage import staged
from tests.support.account import Account
from tests.support.gate import ALICE, WIKI
from tests.support.oauth import PKCE, call, error_of, refresh

FOLDER = Path(__file__).parent / "v2" / "apps"
HELD = json.loads((FOLDER / "held.json").read_text())


@pytest.fixture
async def broker(smtp, tmp_path):
    store = {"sqlite_db": str(shutil.copy(FOLDER / "store.sqlite3", tmp_path))}
    async with staged(HELD["settings"] | store, HELD["now"] + 60, smtp) as broker:
        yield broker


async def get(broker, path, tokens, **headers):
    headers["Authorization"] = f"Bearer {tokens['access_token']}"
    return await broker.visitor().get(broker.url + path, headers=headers)


async def test_a_stored_family_is_listed_refreshes_and_knows_its_old_token(broker):
    assert "Example Files" in (await Account(broker).sign_in(ALICE)).last.text
    assert (await get(broker, "/userinfo", HELD["app"])).json["groups"] == ["ops"]

    renewed = await refresh(broker, HELD["app"])

    assert renewed.status == 200
    assert error_of(await refresh(broker, HELD["replaced"])) == (400, "invalid_grant")
    assert error_of(await refresh(broker, renewed.json)) == (400, "invalid_grant")


async def test_an_agents_tokens_and_registration_still_work(broker):
    agent, tokens = HELD["agent"], HELD["agent_tokens"]
    forwarded = {"X-Forwarded-Method": "POST", "X-Forwarded-Uri": "/mcp"}
    again = broker.auth_url(**agent, **PKCE, response_type="code", resource=f"{WIKI}/mcp")

    assert (await get(broker, "/gate/wiki", tokens, **forwarded)).headers["Remote-User"] == ALICE
    assert (await refresh(broker, tokens, client_id=agent["client_id"])).status == 200
    assert (await broker.visitor().get(again)).asks_for("email")


async def test_a_waiting_device_goes_on(broker):
    grant_type = "urn:ietf:params:oauth:grant-type:device_code"

    polled = await call(broker, "/token", grant_type=grant_type, **HELD["device"])

    assert polled.json["error"] == "authorization_pending"
    assert (await broker.visitor().post(f"{broker.url}/device", HELD["device"])).asks_for("email")
