"""A real SMTP server on loopback that keeps what it receives and can misbehave.

It runs in its own thread, so it serves tests with or without an event loop, and other processes:

    with SmtpSink() as smtp:
        settings = {"smtp_server": smtp.address, ...}
        mail = await smtp.next_mail("alice@example.com")    # or smtp.wait_for_mail(...)
        mail.code, mail.link, mail.subject, mail.text, mail.html, mail.message
"""

import asyncio
import email
import email.policy
import re
import threading
import time
import weakref
from dataclasses import dataclass
from functools import cached_property

import pytest
from aiosmtpd.smtp import SMTP, AuthResult


@dataclass
class Received:
    sender: str
    recipients: list
    options: list
    raw: bytes
    over_tls: bool
    taken: bool = False

    @cached_property
    def message(self):
        return email.message_from_bytes(self.raw, policy=email.policy.default)

    @property
    def to(self):
        (recipient,) = self.recipients
        return recipient

    @property
    def subject(self):
        return str(self.message["Subject"])

    @cached_property
    def text(self):
        return self.message.get_body(["plain"]).get_content().replace("\r\n", "\n")

    @cached_property
    def html(self):
        return self.message.get_body(["html"]).get_content().replace("\r\n", "\n")

    @property
    def code(self):
        return re.search(r"(?m)^\s*(\w{6}[ -]\w{6}|\d{6})\s*$", self.text)[1]

    @property
    def link(self):
        return re.search(r"(?m)^\s*(https?://\S+)\s*$", self.text)[1]


class SmtpSink:
    """Faults last until `recover()`, or for `times` mails."""

    protocol = SMTP

    def __init__(self, port=0, *, utf8=True, starttls=None, tls=None, login=None, delay=0):
        """`starttls` and `tls` take a server's SSLContext, `login` a (name, password) pair."""
        self.port = port
        self.delay = delay
        self.mails = []
        self.logins = []
        self.connections = 0
        self.in_flight = 0
        self.most_in_flight = 0
        self.refused = {}
        """Replies to RCPT, by address."""
        self._utf8, self.starttls, self._tls, self._login = utf8, starttls, tls, login
        self._fault, self._times = None, 0
        self._sessions = weakref.WeakSet()
        self._doomed = weakref.WeakSet()

    @property
    def address(self):
        return f"127.0.0.1:{self.port}"

    def __enter__(self):
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._call(self._listen())
        return self

    def __exit__(self, *_):
        self._call(self._stop())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def take_mail(self, to=None):
        """The oldest mail (to this address) that was not taken yet, or None."""
        for mail in self.mails:
            if not mail.taken and to in (None, *mail.recipients):
                mail.taken = True
                return mail
        return None

    async def next_mail(self, to=None, timeout=20):
        return self.take_mail(to) or await asyncio.to_thread(self.wait_for_mail, to, timeout)

    def wait_for_mail(self, to=None, timeout=20):
        deadline = time.monotonic() + timeout
        while (mail := self.take_mail(to)) is None:
            assert time.monotonic() < deadline, f"no mail came for {to or 'anyone'}"
            time.sleep(0.005)
        return mail

    def stall(self):
        """Take each mail's text, and accept it only after `recover()`."""
        self._fault, self._times = "stall", float("inf")

    def defer(self, times=float("inf")):
        self._fault, self._times = "defer", times

    def hang_up(self, times=float("inf")):
        """Drop the connection in the middle of each mail."""
        self._fault, self._times = "hang up", times

    def recover(self):
        self._fault = None

    def close_idle(self):
        """Say 421 on every open connection and close it."""
        self._call(self._close_sessions())

    def expire_idle(self):
        """Answer the next mail on every open connection with 421."""
        self._doomed.update(self._sessions)

    async def handle_MAIL(self, server, session, envelope, address, options):
        if server in self._doomed:
            self._loop.call_soon(server.transport.close)
            return "421 4.4.2 Idle for too long"
        if self._login and not session.authenticated:
            return "530 5.7.0 Authentication required"
        envelope.mail_from = address
        envelope.mail_options.extend(options)
        return "250 OK"

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address in self.refused:
            return self.refused[address]
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.in_flight += 1
        self.most_in_flight = max(self.most_in_flight, self.in_flight)
        try:
            await asyncio.sleep(self.delay)
            while self._fault == "stall":  # noqa: ASYNC110
                await asyncio.sleep(0.01)
        finally:
            self.in_flight -= 1
        if self._fault and self._times > 0:
            self._times -= 1
            if self._fault == "hang up":
                server.transport.abort()
            return "451 4.3.0 Try again later"
        over_tls = bool(self._tls or session.ssl)
        self.mails.append(
            Received(
                envelope.mail_from,
                envelope.rcpt_tos,
                envelope.mail_options,
                envelope.original_content,
                over_tls,
            )
        )
        return "250 OK"

    def _authenticate(self, server, session, envelope, mechanism, given):
        self.logins.append((given.login.decode(), given.password.decode()))
        return AuthResult(success=self.logins[-1] == self._login, handled=False)

    def _session(self):
        self.connections += 1
        session = self.protocol(
            self,
            hostname="sink.test",
            enable_SMTPUTF8=self._utf8,
            tls_context=self.starttls,
            authenticator=self._authenticate,
            auth_require_tls=False,
            loop=self._loop,
        )
        self._sessions.add(session)
        return session

    def _call(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(30)

    async def _listen(self):
        self._server = await self._loop.create_server(
            self._session, "127.0.0.1", self.port, ssl=self._tls, backlog=1024
        )
        self.port = self._server.sockets[0].getsockname()[1]

    async def _close_sessions(self):
        for session in list(self._sessions):
            if session.transport and not session.transport.is_closing():
                session.transport.write(b"421 4.4.2 Closing\r\n")
                session.transport.close()
        await asyncio.sleep(0)

    async def _stop(self):
        self._server.close()
        await self._close_sessions()
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)


@pytest.fixture
def smtp():
    with SmtpSink() as sink:
        yield sink
