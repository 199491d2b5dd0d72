"""A proof stops counting once the settings would no longer accept it, wherever it is kept."""

import pytest

from tests.support.broker import SITE
from tests.support.providers import CLIENT

REQUIRED = {"issuer": "http://127.0.0.1:1", "domains": ["example.com"], "required": True, **CLIENT}


@pytest.mark.parametrize(
    "change",
    [
        {"blocked_domains": ["example.com"]},
        {"allowed_domains": ["example.org"], "allowed_domains_only": True},
        {"providers": {"corp": REQUIRED}},
    ],
)
async def test_sessions_codes_and_open_logins_follow_the_present_settings(start_broker, change):
    before = await start_broker()
    after = await start_broker(beside=before, **change)
    bob, rob = before.visitor(), before.visitor()
    code = (await before.log_in(bob, response_type="code"))["code"]
    page, mail = await before.begin(rob, "rob@example.com")
    link = (await before.visitor().get(mail.link)).forms[0].fields
    form = {"grant_type": "authorization_code", "code": code, "redirect_uri": f"{SITE}/callback"}

    assert (await bob.get(after.auth_url(prompt="none"))).answer.get("error") == "login_required"
    assert (await bob.post(f"{after.url}/token", form)).json.get("error") == "invalid_grant"
    for fields in page.forms[0].fields | {"code": mail.code}, link:
        assert (await rob.post(f"{after.url}/confirm", fields)).status == 400
    assert "id_token" in (await bob.get(before.auth_url(prompt="none"))).answer
