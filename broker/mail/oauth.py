"""Access tokens for SMTP's XOAUTH2, by client credentials or a refresh token (RFC 6749)."""

import asyncio
import logging
import re
import time
from typing import Any

import aiohttp
from yarl import URL

from broker.clock import Clock
from broker.config import Settings
from broker.mail.apis import post
from broker.mail.base import MailUnavailable

log = logging.getLogger(__name__)

_MICROSOFT_SCOPE = "https://outlook.office365.com/.default"
_FETCH_SECONDS = 10
_RETRY_SECONDS = 10
_ASSUMED_LIFETIME = 600
# Shares of a token's lifetime.
_RENEW_AFTER = 0.75
_DROP_AFTER = 0.95
_is_token = re.compile(r"[!-~]+").fullmatch
_REMEDIES = {
    "invalid_client": "check smtp_oauth_client_id, and that smtp_oauth_client_secret is current",
    "unauthorized_client": "check smtp_oauth_client_id, and that the client may use this grant",
    "invalid_grant": "smtp_oauth_refresh_token has expired or was revoked; get a new one",
    "invalid_scope": "check smtp_oauth_scope",
    "unsupported_grant_type": "this service needs smtp_oauth_refresh_token",
    "invalid_request": "check smtp_oauth_token_url and the other smtp_oauth settings",
}


class TokenUnavailable(MailUnavailable):
    """The token endpoint gave no access token."""


class AccessTokens:
    """One token at a time. All who need a new one share one request."""

    def __init__(
        self, settings: Settings, http: aiohttp.ClientSession, clock: Clock = time.monotonic
    ) -> None:
        self._http = http
        self._clock = clock
        self._url = settings.smtp_oauth_token_url or ""
        self._form = _grant(settings)
        self._token: str | None = None
        self._renew_at = self._drop_at = 0.0
        self._renewal: asyncio.Task[str] | None = None

    async def current(self) -> str:
        """An ageing token is renewed in the background, and serves until that succeeds."""
        now = self._clock()
        if self._token is None or now >= self._drop_at:
            # One mail's deadline must not end the request for the others.
            return await asyncio.shield(self._renew())
        if now >= self._renew_at:
            self._renew_at = now + _RETRY_SECONDS
            self._renew()
        return self._token

    def discard(self, token: str) -> None:
        if token == self._token:
            self._token = None

    async def close(self) -> None:
        if self._renewal is not None:
            self._renewal.cancel()
            await asyncio.wait([self._renewal])

    def _renew(self) -> asyncio.Task[str]:
        if self._renewal is None or self._renewal.done():
            self._renewal = asyncio.create_task(self._fetch())
            self._renewal.add_done_callback(_log_failure)
        return self._renewal

    async def _fetch(self) -> str:
        asked_at, name = self._clock(), f"the token endpoint at {URL(self._url).host}"
        try:
            async with asyncio.timeout(_FETCH_SECONDS):
                status, reply = await post(self._http, name, self._url, {}, data=self._form)
        except TimeoutError:
            raise TokenUnavailable(f"{name} did not answer in time") from None
        except MailUnavailable as error:
            raise TokenUnavailable(str(error)) from None
        token, successor = reply.get("access_token"), reply.get("refresh_token")
        if status != 200 or not isinstance(token, str) or not _is_token(token):
            raise TokenUnavailable(f"{name} gave no token: status {status}{_cause(reply)}")
        if "refresh_token" in self._form and isinstance(successor, str) and _is_token(successor):
            self._form["refresh_token"] = successor
        lifetime = _lifetime(reply)
        self._token = token
        self._renew_at = asked_at + lifetime * _RENEW_AFTER
        self._drop_at = asked_at + lifetime * _DROP_AFTER
        return token


def _grant(settings: Settings) -> dict[str, str]:
    refresh_token = settings.smtp_oauth_refresh_token
    form = {
        "grant_type": "refresh_token" if refresh_token else "client_credentials",
        "refresh_token": refresh_token,
        "client_id": settings.smtp_oauth_client_id,
        "client_secret": settings.smtp_oauth_client_secret,
        # A refresh token carries its scope.
        "scope": settings.smtp_oauth_scope or (None if refresh_token else _MICROSOFT_SCOPE),
    }
    return {name: value for name, value in form.items() if value}


def _lifetime(reply: dict[str, Any]) -> int:
    # Microsoft's older endpoint gives the number as text.
    seconds = re.fullmatch(r"([1-9][0-9]{0,8})(\.[0-9]+)?", str(reply.get("expires_in")))
    return int(seconds[1]) if seconds else _ASSUMED_LIFETIME


def _cause(reply: dict[str, Any]) -> str:
    """Only codes that we know. The endpoint's own words may echo a secret."""
    error = str(reply.get("error"))
    if error not in _REMEDIES:
        return ""
    microsofts = re.match(r"AADSTS[0-9]{1,10}", str(reply.get("error_description")))
    return f", {error}{f' ({microsofts[0]})' if microsofts else ''}; {_REMEDIES[error]}"


def _log_failure(renewal: asyncio.Task[str]) -> None:
    """It may be that no mail waits for the outcome."""
    if not renewal.cancelled() and (error := renewal.exception()):
        log.warning("the SMTP access token could not be renewed: %s", error)
