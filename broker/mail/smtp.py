"""SMTP over a pool of reused connections."""

import asyncio
import contextlib
import ipaddress
import random
import ssl
from collections import deque
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import aiosmtplib
from aiosmtplib import SMTP, SMTPResponseException

from broker.config import ConfigError, Settings
from broker.mail.base import Mail, MailUnavailable, UnicodeUnsupported
from broker.mail.mime import Sender, compose, one_line
from broker.mail.oauth import AccessTokens
from broker.mail.pool import Pool
from broker.mail.refusals import Crowded, is_crowded, refusal, status_of
from broker.outbound.tls import verifying_context

_TLS_PORT = 465
_CLOSING = 421
_LOGGED_OUT = (530, 535)
_FIRST_PAUSE = 0.1
_LONGEST_PAUSE = 1
_FAILURES = (aiosmtplib.SMTPException, OSError, ValueError)


@dataclass(frozen=True, slots=True)
class SmtpServer:
    host: str
    port: int
    tls: str
    """`implicit`, `starttls`, `none`, or `auto` for STARTTLS where the server offers it."""
    ca_file: Path | None
    username: str | None
    password: str | None = field(repr=False)

    @classmethod
    def of(cls, settings: Settings, host: str, port: int) -> Self:
        tls, username = settings.smtp_tls, settings.smtp_username or None
        if settings.smtp_oauth_token_url:
            username = username or settings.from_address
        if tls == "auto" and port == _TLS_PORT:
            tls = "implicit"
        elif tls == "auto" and username:
            # Else whoever strips STARTTLS from the greeting would be handed the password.
            tls = "starttls"
        return cls(host, port, tls, settings.smtp_ca_file, username, settings.smtp_password)

    def tls_context(self) -> ssl.SSLContext | None:
        try:
            return None if self.tls == "none" else verifying_context(self.ca_file)
        except OSError:
            raise ConfigError(
                "smtp_ca_file holds no readable certificate", hint="give a file in PEM form"
            ) from None


class _Stale(MailUnavailable):
    """The server had given up on the connection before it saw the mail."""

    def __init__(self, message: str = "the SMTP server closed the connection") -> None:
        super().__init__(message)


class _Revoked(MailUnavailable):
    """The server refused an access token that it had accepted before."""


class Smtp:
    def __init__(
        self,
        sender: Sender,
        server: SmtpServer,
        own_host: str,
        slots: int,
        tokens: AccessTokens | None = None,
    ) -> None:
        self.slots = slots
        self._sender = sender
        self._server = server
        self._greeting_name = _greeting_name(own_host)
        self._tls = server.tls_context()
        self._pool = Pool(slots)
        self._tokens = tokens
        self._accepted_tokens: deque[str] = deque(maxlen=2)

    async def deliver(self, mail: Mail) -> None:
        """While the server is crowded, this tries again until the caller's deadline."""
        pause = _FIRST_PAUSE
        while True:
            with contextlib.suppress(Crowded):
                async with self._pool.turn():
                    return await self._deliver_once(mail)
            # Uneven, or the workers would collide again.
            await asyncio.sleep(pause * random.uniform(0.5, 1))  # noqa: S311
            pause = min(pause * 2, _LONGEST_PAUSE)

    async def check(self) -> str:
        connection = await self._connect()
        self._pool.keep(connection)
        login = "logged in with an OAuth token" if self._tokens else "logged in"
        return ", ".join(
            [
                f"SMTP at {self._server.host}:{self._server.port}",
                "verified TLS" if connection.get_transport_info("sslcontext") else "no TLS",
                login if self._server.username else "no login",
                "SMTPUTF8" if connection.supports_extension("smtputf8") else "no SMTPUTF8",
            ]
        )

    async def close(self) -> None:
        self._pool.close()
        if self._tokens:
            await self._tokens.close()

    async def _deliver_once(self, mail: Mail) -> None:
        if reused := self._pool.take():
            with contextlib.suppress(_Stale):
                return await self._send(reused, mail)
        try:
            connection = await self._connect()
        except _Revoked:
            connection = await self._connect()
        return await self._send(connection, mail)

    async def _connect(self) -> SMTP:
        server = self._server
        token = await self._tokens.current() if self._tokens else None
        connection = SMTP(
            hostname=server.host,
            port=server.port,
            local_hostname=self._greeting_name,
            use_tls=server.tls == "implicit",
            start_tls=None if server.tls == "auto" else server.tls == "starttls",
            tls_context=self._tls,
            timeout=None,  # The caller's deadline covers every step.
        )
        try:
            await connection.connect()
            await _greet(connection)
            await self._log_in(connection, token)
        except BaseException as error:
            connection.close()
            if isinstance(error, _FAILURES):
                raise self._failure(error, token) from None
            raise
        return connection

    async def _log_in(self, connection: SMTP, token: str | None) -> None:
        username = self._server.username
        if username is None:
            return
        if token is None:
            await connection.login(username, self._server.password or "")
        elif "xoauth2" in connection.server_auth_methods:
            await connection.auth_xoauth2(username, token)
            if token not in self._accepted_tokens:
                self._accepted_tokens.append(token)
        else:
            raise aiosmtplib.SMTPNotSupported("it does not offer XOAUTH2")

    def _failure(self, error: Exception, token: str | None) -> MailUnavailable:
        kind, reason = MailUnavailable, one_line(str(error))[:200] or type(error).__name__
        if isinstance(error, aiosmtplib.SMTPAuthenticationError):
            # Its words may echo what we sent.
            what = "the OAuth token" if token else "smtp_username and smtp_password"
            reason = f"it refused {what} with {status_of(error.code, error.message)}"
            if self._tokens and token and error.code >= 500:
                self._tokens.discard(token)
                kind = _Revoked if token in self._accepted_tokens else kind
        if isinstance(error, SMTPResponseException) and is_crowded(error.code, error.message):
            kind, reason = Crowded, f"it is busy: {status_of(error.code, error.message)}"
        return kind(f"SMTP at {self._server.host}:{self._server.port} failed: {reason}")

    async def _send(self, connection: SMTP, mail: Mail) -> None:
        try:
            await self._transact(connection, mail)
        except BaseException:
            # Its state is unknown now, and the next mail must not inherit it.
            connection.close()
            raise
        self._pool.keep(connection)

    async def _transact(self, connection: SMTP, mail: Mail) -> None:
        if not connection.is_connected:
            raise _Stale
        eight_bit = connection.supports_extension("8bitmime")
        message = compose(self._sender, mail, eight_bit=eight_bit)
        options = [b"BODY=8BITMIME"] if eight_bit and not message.isascii() else []
        if not (mail.to.isascii() and self._sender.address.isascii()):
            if not connection.supports_extension("smtputf8"):
                if not self._sender.address.isascii():
                    raise MailUnavailable("from_address needs SMTPUTF8, which the server lacks")
                raise UnicodeUnsupported("the SMTP server lacks SMTPUTF8")
            options.append(b"SMTPUTF8")
        await _envelope(connection, b"MAIL", f"FROM:<{self._sender.address}>", *options)
        await _envelope(connection, b"RCPT", f"TO:<{mail.to}>")
        try:
            await connection.data(message)
        except SMTPResponseException as error:
            raise refusal("DATA", error.code, error.message) from None
        except _FAILURES:
            raise MailUnavailable("the SMTP server hung up in the middle of a mail") from None


async def _greet(connection: SMTP) -> None:
    if connection.is_ehlo_or_helo_needed:
        try:
            await connection.ehlo()
        except aiosmtplib.SMTPHeloError:
            if not connection.is_connected:
                raise
            await connection.helo()


async def _envelope(connection: SMTP, verb: bytes, path: str, *options: bytes) -> None:
    # Not `mail()` and `rcpt()`: they parse the address again, and must not get to change it.
    try:
        code, text = await connection.execute_command(verb, path.encode(), *options)
    except _FAILURES:
        raise _Stale from None
    if code in (250, 251):
        return
    error = refusal(verb.decode(), code, text)
    # Not every server ends a session with 421: Amazon SES and Gmail say 451. A login may also end
    # with its access token.
    ended = code == _CLOSING or (verb == b"MAIL" and (code < 500 or code in _LOGGED_OUT))
    raise _Stale(str(error)) if ended and not isinstance(error, Crowded) else error


def _greeting_name(host: str) -> str:
    """RFC 5321, 4.1.3. Asking the system for its own name could wait on DNS."""
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host
    return f"[IPv6:{address}]" if address.version == 6 else f"[{address}]"
