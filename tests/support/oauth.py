"""What an OAuth client sends."""

import asyncio
import base64

from authlib.oauth2.rfc7636 import create_s256_code_challenge

from broker.access import Apps
from tests.support.broker import SITE

FILES = {"client_id": "files", "redirect_uri": "https://files.test/callback"}
AS_FILES = {"client_id": "files", "client_secret": "the-secret-of-files-0123456789"}
VERIFIER = "v" * 43
PKCE = {"code_challenge": create_s256_code_challenge(VERIFIER), "code_challenge_method": "S256"}


async def code_for(broker, **params):
    return (await broker.log_in(broker.visitor(), response_type="code", **params))["code"]


async def redeem(broker, code, basic=None, **fields):
    usual = {"grant_type": "authorization_code", "code": code, "redirect_uri": f"{SITE}/callback"}
    headers = (
        {"Authorization": f"Basic {base64.b64encode(basic.encode()).decode()}"} if basic else {}
    )
    form = {name: value for name, value in (usual | fields).items() if value is not None}
    return await broker.visitor().post(f"{broker.url}/token", form, headers=headers)


async def userinfo(broker, token):
    bearer = {"Authorization": f"Bearer {token}"}
    return await broker.visitor().get(f"{broker.url}/userinfo", headers=bearer)


async def log_in_app(broker, visitor=None, address="bob@example.com", **params):
    """A whole code flow of the service `files`; return the tokens."""
    wanted = FILES | {"response_type": "code", "scope": "openid groups offline_access"} | params
    answer = await broker.log_in(visitor or broker.visitor(), address, **wanted)
    return (await redeem(broker, answer["code"], **FILES | AS_FILES)).json


async def call(broker, path, **form):
    """Post as the service `files`. A field that is None is left out."""
    form = {name: value for name, value in (AS_FILES | form).items() if value is not None}
    return await broker.visitor().post(broker.url + path, form)


async def refresh(broker, tokens, **form):
    form = {"grant_type": "refresh_token", "refresh_token": tokens["refresh_token"]} | form
    return await call(broker, "/token", **form)


def error_of(page):
    return page.status, page.json.get("error")


def with_files(**keys):
    """Settings in which `files` is registered, with these keys added."""
    usual = {"secret": AS_FILES["client_secret"], "redirect_uris": [FILES["redirect_uri"]]}
    return {"services": {"files": usual | {"title": "Example Files"} | keys}}


def pair_new_apps(monkeypatch):
    """Have two requests each begin an app before either goes on. Gives a way to count the live."""
    both, add, begun = asyncio.Barrier(2), Apps.add, []

    async def add_together(apps, app):
        await add(apps, app)
        begun.append((apps, app.id))
        await asyncio.wait_for(both.wait(), 30)

    async def count_live():
        return len([id for apps, id in begun if await apps.get(id)])

    monkeypatch.setattr(Apps, "add", add_together)
    return count_live
