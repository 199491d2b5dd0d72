"""SMTP over a pool of reused connections."""

import contextlib
import ipaddress
import re
import ssl
import time
from collections import deque
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import aiosmtplib
from aiosmtplib import SMTP, SMTPResponseException

from broker.config import ConfigError, Settings
from broker.mail.base import (
    Mail,
    MailError,
    MailUnavailable,
    RecipientRefused,
    UnicodeUnsupported,
)
from broker.mail.mime import Sender, compose, one_line

# A firewall may forget a connection that idles longer, and the next mail would wait in vain.
_MAX_IDLE_SECONDS = 30
_TLS_PORT = 465
_CLOSING = 421
_LOGIN_NEEDED = 530
_ENHANCED_STATUS = re.compile(r"\d\.\d{1,3}\.\d{1,3}")
# Postfix and Exim keep a refusal of the client or the sender back until RCPT. Each phrase has a
# space, which an address that the reply quotes cannot have.
_REFUSES_THE_BROKER = re.compile(
    r"^5\.1\.[78] |relay(ing)? (access )?(denied|not )|(unable to|not) relay"
    r"|(client host|helo command|sender address) rejected|sender verify failed"
    r"|auth(entication)? (is )?required",
    re.I,
)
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
        if tls == "auto" and port == _TLS_PORT:
            tls = "implicit"
        elif tls == "auto" and username:
            # Else whoever strips STARTTLS from the greeting would be handed the password.
            tls = "starttls"
        return cls(host, port, tls, settings.smtp_ca_file, username, settings.smtp_password)

    def tls_context(self) -> ssl.SSLContext | None:
        try:
            return None if self.tls == "none" else ssl.create_default_context(cafile=self.ca_file)
        except OSError:
            raise ConfigError(
                "smtp_ca_file holds no readable certificate", hint="give a file in PEM form"
            ) from None


class _Stale(MailUnavailable):
    """The server had given up on the connection before it saw the mail."""

    def __init__(self, message: str = "the SMTP server closed the connection") -> None:
        super().__init__(message)


class Smtp:
    def __init__(self, sender: Sender, server: SmtpServer, own_host: str, slots: int) -> None:
        self.slots = slots
        self._sender = sender
        self._server = server
        self._greeting_name = _greeting_name(own_host)
        self._tls = server.tls_context()
        self._idle: deque[tuple[float, SMTP]] = deque()

    async def deliver(self, mail: Mail) -> None:
        if reused := self._take_idle():
            with contextlib.suppress(_Stale):
                return await self._send(reused, mail)
        return await self._send(await self._connect(), mail)

    async def check(self) -> str:
        connection = await self._connect()
        self._idle.append((time.monotonic(), connection))
        return ", ".join(
            [
                f"SMTP at {self._server.host}:{self._server.port}",
                "verified TLS" if connection.get_transport_info("sslcontext") else "no TLS",
                "logged in" if self._server.username else "no login",
                "SMTPUTF8" if connection.supports_extension("smtputf8") else "no SMTPUTF8",
            ]
        )

    async def close(self) -> None:
        while self._idle:
            _hang_up(self._idle.pop()[1])

    def _take_idle(self) -> SMTP | None:
        while self._idle and time.monotonic() - self._idle[0][0] > _MAX_IDLE_SECONDS:
            _hang_up(self._idle.popleft()[1])
        return self._idle.pop()[1] if self._idle else None

    async def _connect(self) -> SMTP:
        server = self._server
        connection = SMTP(
            hostname=server.host,
            port=server.port,
            username=server.username,
            password=server.password,
            local_hostname=self._greeting_name,
            use_tls=server.tls == "implicit",
            start_tls=None if server.tls == "auto" else server.tls == "starttls",
            tls_context=self._tls,
            timeout=None,  # The caller's deadline covers every step.
        )
        try:
            await connection.connect()
            await _greet(connection)
        except BaseException as error:
            connection.close()
            if isinstance(error, _FAILURES):
                where = f"{server.host}:{server.port}"
                raise MailUnavailable(f"SMTP at {where} failed: {_reason(error)}") from None
            raise
        return connection

    async def _send(self, connection: SMTP, mail: Mail) -> None:
        try:
            await self._transact(connection, mail)
        except BaseException:
            # Its state is unknown now, and the next mail must not inherit it.
            connection.close()
            raise
        self._idle.append((time.monotonic(), connection))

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
            raise _refusal("DATA", error.code, error.message) from None
        except _FAILURES:
            raise MailUnavailable("the SMTP server hung up in the middle of a mail") from None


async def _greet(connection: SMTP) -> None:
    if connection.is_ehlo_or_helo_needed:
        try:
            await connection.ehlo()
        except aiosmtplib.SMTPHeloError:
            await connection.helo()


async def _envelope(connection: SMTP, verb: bytes, path: str, *options: bytes) -> None:
    # Not `mail()` and `rcpt()`: they parse the address again, and must not get to change it.
    try:
        code, text = await connection.execute_command(verb, path.encode(), *options)
    except _FAILURES:
        raise _Stale from None
    if code in (250, 251):
        return
    refusal = _refusal(verb.decode(), code, text)
    # Not every server ends a session with 421: Amazon SES and Gmail say 451.
    if code == _CLOSING or (verb == b"MAIL" and code < 500):
        raise _Stale(str(refusal))
    raise refusal


def _refusal(step: str, code: int, text: str) -> MailError:
    # The reply's own words may quote the address or the link.
    status = _ENHANCED_STATUS.match(text)
    message = f"the SMTP server answered {step} with {code} {status[0] if status else ''}".strip()
    if code == _LOGIN_NEEDED or _REFUSES_THE_BROKER.search(text):
        return MailUnavailable(f"{message}: it does not relay for this client or from_address")
    if step == "RCPT" and code >= 500:
        return RecipientRefused(message)
    return MailUnavailable(message)


def _reason(error: BaseException) -> str:
    if isinstance(error, aiosmtplib.SMTPAuthenticationError):
        return f"it refused smtp_username and smtp_password with {error.code}"
    return one_line(str(error))[:200] or type(error).__name__


def _hang_up(connection: SMTP) -> None:
    if connection.protocol is not None and connection.is_connected:
        connection.protocol.write(b"QUIT\r\n")
    connection.close()


def _greeting_name(host: str) -> str:
    """RFC 5321, 4.1.3. Asking the system for its own name could wait on DNS."""
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host
    return f"[IPv6:{address}]" if address.version == 6 else f"[{address}]"
