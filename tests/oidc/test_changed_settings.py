"""What was granted under earlier settings counts only while the present ones would grant it."""

import pytest

from tests.support.broker import SITE
from tests.support.oauth import FILES, PKCE, VERIFIER, code_for, redeem, userinfo


def files_at(*uris):
    return {"services": {"files": {"redirect_uris": list(uris)}}}


@pytest.mark.parametrize(
    ("client", "change"),
    [
        ({}, {"allowed_origins": ["https://files.test"]}),
        (FILES, {"allowed_origins": [SITE]}),
        (FILES, files_at("https://files.test/moved")),
        ({}, files_at(f"{SITE}/the-only-one")),
    ],
    ids=["origin", "service's origin", "service's URI", "origin now registered"],
)
async def test_a_client_that_is_no_longer_served_gets_nothing(start_broker, client, change):
    before = await start_broker(**files_at(FILES["redirect_uri"]))
    after = await start_broker(beside=before, **change)
    code, form = await code_for(before, **client, **PKCE), client | {"code_verifier": VERIFIER}

    refused = await redeem(after, code, **form)
    token = (await redeem(before, code, **form)).json["access_token"]

    assert (refused.status, refused.json.get("error")) == (400, "invalid_grant")
    assert (await userinfo(before, token)).status == 200
    assert (await userinfo(after, token)).status == 401


async def test_a_code_for_an_algorithm_that_is_gone_is_an_invalid_grant(start_broker):
    before = await start_broker(keytext=None, signing_algs=["EdDSA"])
    after = await start_broker(beside=before, signing_algs=["RS256"])

    refused = await redeem(after, await code_for(before))

    assert (refused.status, refused.json["error"]) == (400, "invalid_grant")
