"""One odd value in an otherwise good request of an app or an agent never fails the broker."""

import json

from tests.support.gate import ALICE, WIKI, site
from tests.support.oauth import FILES, PKCE, call, log_in_app, with_files

ODD = [
    *(
        "\0",
        "é☃\u202e",
        "[" * 3000,
        "9" * 5000,
        "{}",
        "e30.e30.",
        "e30.W10.",
        "://",
        "r1~",
        "r1~é~~",
    ),
    *("app:/", "http://[", f"{WIKI}/%", f"{WIKI}/%ff", f"{WIKI}:0", "https://[/x", "https://@/x"),
    *(
        "r1." + "a" * 22 + ".1." + "a" * 43,
        "ß" * 10,
        "AgETc2l0ZS10b2tlbg",
        "eyJhbGciOiJub25lIn0.e30.",
    ),
    *(
        json.dumps({"id_token": {name: wish}})
        for name in ("acr", "sub", "name")
        for wish in ({"essential": True, "value": {}, "values": [[]]}, {"value": "\ud800"}, 1)
    ),
]


async def test_no_parameter_of_apps_and_agents_fails_the_broker(start_broker):
    services = with_files(device=True)["services"] | {"wiki": site(tokens=[ALICE])}
    broker = await start_broker(services=services)
    alice = broker.visitor()
    tokens = await log_in_app(broker, alice, ALICE)
    asking = FILES | PKCE | {"response_type": "code", "scope": "openid"}
    agent = asking | {"resource": f"{WIKI}/mcp"}
    refreshing = {"grant_type": "refresh_token", "refresh_token": tokens["refresh_token"]}
    polling = {"grant_type": "urn:ietf:params:oauth:grant-type:device_code"}
    asserting = {"client_assertion_type": "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"}

    failures = []
    for odd in ODD:
        pages = [
            *[await alice.get(broker.auth_url(**asking | {n: odd})) for n in ("claims", "request")],
            *[await alice.get(broker.auth_url(**agent | {n: odd})) for n in ("resource", *FILES)],
            await alice.post(f"{broker.url}/auth", agent | {"decision": "approve", "pass": odd}),
            await alice.post(f"{broker.url}/register", json={"redirect_uris": [odd]}),
            await alice.get(f"{broker.url}/gate/wiki/resource", params={"path": odd}),
            await call(broker, "/token", **refreshing | {"refresh_token": odd}),
            await call(broker, "/token", **polling, device_code=odd),
            await call(broker, "/revoke", token=odd),
            await call(broker, "/introspect", client_id=None, client_assertion=odd, **asserting),
        ]
        failures += [(odd[:40], page.url[:80]) for page in pages if page.status >= 500]

    assert failures == []
