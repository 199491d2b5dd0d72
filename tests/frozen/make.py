"""Freeze this release's formats in a new folder: python -m tests.frozen.make v3

Each store comes with a `held.json`: the settings, the time, and what browsers, sites and holders
had in their hands. Beside it lies a `backup` of the store. The secrets in them guard nothing.
"""

import asyncio
import hashlib
import json
import shutil
import sys
import tempfile
from pathlib import Path
from urllib.parse import urljoin

from broker.app import open_state
from broker.backup import back_up
from broker.keys.secrets import base64url
from broker.login import Revocations
from tests.frozen import belongings
from tests.frozen.stage import staged
from tests.support.broker import SECRET, SITE
from tests.support.holder import (
    BOB,
    CAROL,
    DAVE,
    EVE,
    FILES_KEY,
    FILES_ORIGIN,
    Holder,
    b64,
    basic,
    consent_page,
    decide,
    services,
)
from tests.support.redis import RedisServer
from tests.support.smtp import SmtpSink

NOW = 1_800_000_000.0
SETTINGS = {
    "public_url": "https://broker.test",
    "secret_keys": [SECRET],
    "signing_algs": ["RS256", "EdDSA"],
    "from_address": "login@broker.test",
    "smtp_tls": "none",
    "send_email_timeout": 30,
    "webfinger": False,
    "passkeys": True,
    "services": services(accept_id_tokens=True) | belongings.SERVICES,
}
VERIFIER = "a-verifier-of-at-least-forty-three-characters"


async def logins(broker):
    browser = broker.visitor()
    page, mail = await broker.begin(browser, BOB, state="a state")
    pending = {"cookies": browser.cookies, "form": form_of(page, "code")}
    pending |= {"code": mail.code, "link": mail.link}

    browser = broker.visitor()
    page, mail = await broker.begin(browser, CAROL)
    for _ in range(5):
        await browser.submit(page, code="yyyyyy yyyyyy")
    locked = {"cookies": browser.cookies, "form": form_of(page, "code"), "code": mail.code}

    session, revoked = broker.visitor(), broker.visitor()
    await broker.log_in(session, DAVE)
    await broker.log_in(revoked, EVE)
    async with open_state(broker.settings, broker.clock) as (store, secrets):
        await Revocations(store, secrets, broker.clock).revoke(EVE)

    async def token_request():
        challenge = base64url(hashlib.sha256(VERIFIER.encode()).digest())
        pkce = {"code_challenge": challenge, "code_challenge_method": "S256"}
        answer = (await session.get(broker.auth_url(response_type="code", **pkce))).answer
        form = {"grant_type": "authorization_code", "client_id": SITE, "code_verifier": VERIFIER}
        return form | {"redirect_uri": f"{SITE}/callback", "code": answer["code"]}

    tokens = (await broker.visitor().post(f"{broker.url}/token", await token_request())).json
    for_files = {"client_id": FILES_ORIGIN, "redirect_uri": f"{FILES_ORIGIN}/callback"}
    return {
        "pending_login": pending,
        "locked_login": locked,
        "token_request": await token_request(),
        "session": session.cookies,
        "revoked_session": revoked.cookies,
        "access_token": tokens["access_token"],
        "id_token": (await broker.log_in(broker.visitor(), BOB, **for_files))["id_token"],
        "keys": (await session.get(f"{broker.url}/keys.json")).json["keys"],
    }


async def discharges(broker):
    holder, for_bob = Holder(broker), f"user={BOB}"
    tickets = {
        "box": await holder.box(for_bob, sender=FILES_KEY),
        "registered": await holder.registered(for_bob, headers=basic("files")),
        "fly": holder.fly(for_bob),
        "age": await holder.age("max-validity=5m"),
    }
    used_up = await holder.box("rate=1/h")
    await holder.at_once(used_up)

    pending = await holder.start(await holder.age(for_bob))
    approved = await holder.approved(await holder.box("declare"))
    at_consent = await holder.start(tickets["fly"])
    browser, page = await consent_page(broker, at_consent.user_url)
    mailed = await holder.start(await holder.registered(f"approval={CAROL}"))
    mail = await broker.smtp.next_mail(CAROL)

    asked = {"id64": b64(tickets["box"].id)}
    refusal = (await holder.http.post(f"{broker.url}/discharge", asked)).json
    window = refusal["Info"]["InteractionMethods"]["browser-window"]
    await decide(broker, window["VisitURL"])
    token = (await holder.http.get(window["WaitTokenURL"])).json

    await holder.be_remembered(tickets["fly"])
    return {
        "tickets": {kind: ticket_of(ticket) for kind, ticket in tickets.items()},
        "used_up_ticket": ticket_of(used_up),
        "principal_cookies": holder.http.cookies,
        "pending_flow": flow_of(pending),
        "approved_flow": flow_of(approved),
        "flow_at_consent": flow_of(at_consent)
        | {"cookies": browser.cookies, "form": form_of(page, "decision")},
        "mailed_flow": flow_of(mailed) | {"link": mail.link, "code": mail.code},
        "bakery_request": asked | {"token64": token["token64"], "token-kind": token["kind"]},
    }


def form_of(page, control):
    form = next(form for form in page.forms if control in dict(form.controls))
    return {"action": urljoin(page.url, form.action), "fields": form.fields}


def ticket_of(ticket):
    return {"id": b64(ticket.id), "key": b64(ticket.key)}


def flow_of(flow):
    return {"ticket": ticket_of(flow.ticket), "poll_url": flow.poll_url, "user_url": flow.user_url}


async def play(folder, **store):
    folder.mkdir(parents=True)
    with SmtpSink() as smtp:
        async with staged(SETTINGS | store, NOW, smtp) as broker:
            held = await logins(broker) | await discharges(broker)
            held["belongings"] = await belongings.make(broker)
            async with open_state(broker.settings, broker.clock) as state:
                with (folder / "backup").open("wb") as file:
                    await back_up(*state, broker.clock, file)
    write_json(folder / "held.json", {"settings": SETTINGS, "now": NOW, **held})


def redis_entries(client):
    """Keys and values, since Redis's own dumps do not load into its older versions."""
    # The receipts of writes follow the key's closing brace, and matter only to their writer.
    return {
        key.decode(): {"value": b64(value), "milliseconds": client.pttl(key)}
        for key in sorted(client.keys("*}"))
        if (value := client.get(key)) is not None
    }


def write_json(path, value):
    path.write_text(json.dumps(value, indent=1) + "\n")


def main(version):
    target = Path(__file__).parent / version
    if target.exists():
        sys.exit(f"{version} exists. What is frozen is never made again; name a new version.")
    with tempfile.TemporaryDirectory() as scratch, RedisServer(scratch) as redis:
        draft = Path(scratch) / "draft"
        asyncio.run(play(draft / "sqlite", sqlite_db=str(draft / "sqlite" / "store.sqlite3")))
        asyncio.run(play(draft / "redis", redis_url=redis.url))
        write_json(draft / "redis" / "store.json", redis_entries(redis.client))
        shutil.copytree(draft, target)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
