"""Logging in to the SMTP server by XOAUTH2."""

import asyncio

import aiohttp
import pytest
from aiohttp import web

from broker.config import Settings
from broker.mail import Mail, MailUnavailable
from broker.mail.oauth import AccessTokens
from tests.support.oauth_mail import CLIENT, OAuthSink
from tests.support.providers import answer
from tests.support.smtp import SmtpSink
from tests.support.tools import free_port

MAIL = Mail("alice@example.com", "Your code", "123456\n", "<p>123456</p>")


@pytest.fixture
async def tokens(oauth_mail):
    """On a clock that the test moves."""
    async with aiohttp.ClientSession() as http:
        settings = Settings(**oauth_mail.settings, smtp_oauth_refresh_token="first-refresh-token")
        made = AccessTokens(settings, http, lambda: made.now)
        made.now = 0
        yield made
        await made.close()


async def until(condition):
    async with asyncio.timeout(20):
        while not await condition():  # noqa: ASYNC110
            await asyncio.sleep(0.005)


async def test_a_login_is_mailed_with_client_credentials(oauth_mail, start_broker):
    own = {"from_address": oauth_mail.mailbox, "smtp_tls": "auto"}
    broker = await start_broker(**oauth_mail.settings | own)
    bob = broker.visitor()

    page = await bob.get(broker.auth_url(login_hint="bob@example.com"))

    mail = await oauth_mail.next_mail()
    assert "id_token" in (await bob.submit(page, code=mail.code)).answer
    assert mail.over_tls
    assert oauth_mail.endpoint.forms == [
        {"grant_type": "client_credentials", "scope": "https://outlook.office365.com/.default"}
        | CLIENT
    ]


async def test_many_connections_share_one_token_from_a_refresh_token(oauth_mail, mailer_with):
    oauth_mail.mailbox = "robot@example.com"
    mailer = mailer_with(
        **oauth_mail.settings,
        smtp_username="robot@example.com",
        smtp_oauth_refresh_token="first-refresh-token",
    )

    await asyncio.gather(*(mailer.send(MAIL) for _ in range(6)))

    assert (len(oauth_mail.mails), len(oauth_mail.logins)) == (6, 6)
    assert oauth_mail.endpoint.forms == [
        {"grant_type": "refresh_token", "refresh_token": "first-refresh-token"} | CLIENT
    ]


@pytest.mark.parametrize(("expires_in", "life"), [(3600, 3600), ("100", 100), (None, 600)])
async def test_a_token_is_renewed_before_it_expires_and_nobody_waits(
    oauth_mail, tokens, expires_in, life
):
    oauth_mail.endpoint.expires_in = expires_in
    first = await tokens.current()
    tokens.now = life * 0.7
    assert await tokens.current() == first
    tokens.now = life * 0.8
    assert await tokens.current() == first

    async def renewed():
        return await tokens.current() != first

    await until(renewed)
    assert len(oauth_mail.endpoint.forms) == 2


async def test_a_token_outlasts_an_outage_of_the_endpoint_but_not_its_life(
    oauth_mail, tokens, caplog
):
    first = await tokens.current()
    oauth_mail.endpoint.reply = answer(503)
    tokens.now = 3000

    async def warned():
        assert await tokens.current() == first
        return "could not be renewed" in caplog.text

    await until(warned)
    assert len(oauth_mail.endpoint.forms) == 2
    tokens.now = 3590
    with pytest.raises(MailUnavailable, match="status 503"):
        await tokens.current()
    oauth_mail.endpoint.reply = None
    assert await tokens.current() != first


async def test_a_mail_that_gives_up_does_not_end_the_renewal(oauth_mail, tokens):
    arrived, release = asyncio.Event(), asyncio.Event()

    async def slow(request):
        arrived.set()
        await release.wait()
        return web.json_response({"access_token": "late"})

    oauth_mail.endpoint.reply = slow
    leaver, stayer = (asyncio.create_task(tokens.current()) for _ in range(2))
    await arrived.wait()
    leaver.cancel()
    release.set()

    assert await stayer == "late"


async def test_a_token_that_is_revoked_early_is_replaced_unnoticed(oauth_mail, mailer_with):
    mailer = mailer_with(**oauth_mail.settings)
    await mailer.send(MAIL)
    oauth_mail.endpoint.valid.clear()

    await asyncio.gather(*(mailer.send(MAIL) for _ in range(4)))

    assert (len(oauth_mail.mails), len(oauth_mail.endpoint.forms)) == (5, 2)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"smtp_oauth_client_secret": "hunter2"}, r"AADSTS7000215.*smtp_oauth_client_secret"),
        ({"smtp_oauth_refresh_token": "hunter2"}, "smtp_oauth_refresh_token has expired"),
        ({"smtp_username": "other@example.com"}, r"refused the OAuth token with 535 5\.7\.8$"),
    ],
)
async def test_a_refusal_names_the_setting_and_no_secret(oauth_mail, mailer_with, change, cause):
    with pytest.raises(MailUnavailable, match=cause) as raised:
        await mailer_with(**oauth_mail.settings | change).send(MAIL)

    assert "hunter2" not in str(raised.value)
    assert len(oauth_mail.endpoint.forms) == 1


@pytest.mark.parametrize(
    "reply",
    [
        answer(text="<html>A captive portal</html>"),
        answer(text='{"access_token": "two\\u0001fields"}'),
        answer(text='{"access_token": 7, "error": []}'),
        answer(307, headers={"Location": "/token"}),
    ],
)
async def test_a_reply_without_a_sound_token_sends_nothing(oauth_mail, mailer_with, reply):
    oauth_mail.endpoint.reply = reply

    with pytest.raises(MailUnavailable, match="gave no token"):
        await mailer_with(**oauth_mail.settings).send(MAIL)

    assert (oauth_mail.connections, len(oauth_mail.endpoint.forms)) == (0, 1)


async def test_an_endpoint_that_is_down_is_named(oauth_mail, mailer_with):
    dead = {"smtp_oauth_token_url": f"http://127.0.0.1:{free_port()}"}

    with pytest.raises(MailUnavailable, match="cannot reach the token endpoint"):
        await mailer_with(**oauth_mail.settings | dead).send(MAIL)


async def test_a_token_travels_only_under_tls_and_only_by_xoauth2(oauth_mail, mailer_with):
    with OAuthSink(oauth_mail.endpoint) as plain, SmtpSink(starttls=oauth_mail.starttls) as other:
        for sink, cause in ((plain, "STARTTLS"), (other, "does not offer XOAUTH2")):
            with pytest.raises(MailUnavailable, match=cause):
                await mailer_with(**oauth_mail.settings | {"smtp_server": sink.address}).send(MAIL)

    assert plain.logins == other.logins == []


async def test_the_endpoint_is_reached_through_the_proxy(oauth_mail, mailer_with, forward_proxy):
    await mailer_with(**oauth_mail.settings).send(MAIL)

    assert forward_proxy.requests == [("POST", oauth_mail.settings["smtp_oauth_token_url"], None)]
