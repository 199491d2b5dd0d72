"""A token endpoint and an SMTP server that takes its tokens by XOAUTH2, both on loopback."""

import base64
import collections
import re
import secrets
import ssl

import pytest
import trustme
from aiohttp import web
from aiosmtpd.smtp import SMTP, AuthResult

from tests.support.smtp import SmtpSink

CLIENT = {"client_id": "the-client", "client_secret": "a~secret+with/signs="}


class TokenEndpoint:
    """Each refresh token works once. `reply` replaces the answer; `valid` holds the live tokens."""

    def __init__(self):
        self.forms, self.valid = [], set()
        self.refresh_token, self.expires_in, self.reply = "first-refresh-token", 3600, None

    async def handle(self, request):
        self.forms.append(form := dict(await request.post()))
        if self.reply:
            return await self.reply(request)
        if not CLIENT.items() <= form.items():
            words = f"AADSTS7000215: Invalid client secret {form.get('client_secret')}"
            return web.json_response(
                {"error": "invalid_client", "error_description": words}, status=401
            )
        given = {"token_type": "Bearer", "expires_in": self.expires_in}
        if form["grant_type"] == "refresh_token":
            if form["refresh_token"] != self.refresh_token:
                return web.json_response({"error": "invalid_grant"}, status=400)
            given["refresh_token"] = self.refresh_token = secrets.token_urlsafe()
        # As long as Microsoft's.
        self.valid.add(token := secrets.token_urlsafe(1500))
        return web.json_response(given | {"access_token": token})


class _LongLines(SMTP):
    line_length_limit = 12288  # RFC 4954, 4
    command_size_limits = collections.defaultdict(lambda: 12288)  # noqa: RUF012


class OAuthSink(SmtpSink):
    """It refuses a token as Gmail does, with a challenge first. A session ends with its token."""

    protocol = _LongLines

    def __init__(self, endpoint, **options):
        super().__init__(**options)
        self.endpoint, self.mailbox = endpoint, "login@example.com"

    async def auth_XOAUTH2(self, server, args):
        given = re.fullmatch("user=(.+)\1auth=Bearer (.+)\1\1", base64.b64decode(args[1]).decode())
        self.logins.append(given.groups())
        if given[1] == self.mailbox and given[2] in self.endpoint.valid:
            return AuthResult(success=True, auth_data=given[2])
        await server.challenge_auth('{"status":"401"}')
        return AuthResult(success=False, handled=False, message=f"535 5.7.8 No: {given[2]:.40}")

    async def handle_MAIL(self, server, session, *rest):
        if session.auth_data not in self.endpoint.valid:
            return "530 5.7.57 Client not authenticated to send mail"
        return await super().handle_MAIL(server, session, *rest)


@pytest.fixture
async def oauth_mail(aiohttp_server, tmp_path):
    """The SMTP server. Its `endpoint` gives the tokens, and its `settings` lead to both."""
    endpoint, app = TokenEndpoint(), web.Application()
    app.router.add_post("/token", endpoint.handle)
    authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "mail-ca.pem")
    with OAuthSink(endpoint, starttls=tls) as sink:
        sink.settings = {
            "smtp_server": sink.address,
            "smtp_ca_file": str(tmp_path / "mail-ca.pem"),
            "smtp_oauth_token_url": str((await aiohttp_server(app)).make_url("/token")),
            **{f"smtp_oauth_{name}": value for name, value in CLIENT.items()},
        }
        yield sink
