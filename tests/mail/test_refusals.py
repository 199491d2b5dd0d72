"""Whose fault a refusal is, by SMTP and through msmtp; and servers that limit connections."""

import asyncio
from contextlib import suppress

import pytest

from broker.mail import Mail, MailError, MailUnavailable, RecipientRefused, UnicodeUnsupported
from tests.support.smtp import SmtpSink
from tests.support.tools import program

MAIL = Mail("alice@example.com", "Your code", "123456\n", "<p>123456</p>")
CROWDED = "432 4.3.2 Concurrent connections limit exceeded"
REFUSALS = [
    ("RCPT", "550 5.1.1 <alice@example.com> unknown in relay recipient table", RecipientRefused),
    ("RCPT", "550-5.1.1 No such account\r\n550 5.1.1 for alice@example.com", RecipientRefused),
    ("RCPT", "550 5.1.10 Recipient not found", RecipientRefused),
    ("RCPT", "501 5.1.3 Bad recipient address syntax", RecipientRefused),
    ("RCPT", "552 5.2.2 Over quota", RecipientRefused),
    ("RCPT", "550 5.4.1 Recipient address rejected: Access denied", RecipientRefused),
    ("RCPT", "504 5.5.2 <alice>: Recipient address rejected: need a full one", RecipientRefused),
    ("RCPT", "550 Unrouteable address", RecipientRefused),
    ("RCPT", "553 5.6.7 Only ASCII", UnicodeUnsupported),
    ("DATA", "550 5.1.1 User unknown", RecipientRefused),
    ("RCPT", "450 4.2.0 <alice@example.com> is greylisted", MailUnavailable),
    ("RCPT", "554 5.7.1 No", MailUnavailable),
    ("RCPT", "554 5.7.1 <alice@example.com>: Recipient address rejected", MailUnavailable),
    ("RCPT", "550 5.7.64 TenantAttribution", MailUnavailable),
    ("RCPT", "550 5.1.8 Bad outbound sender", MailUnavailable),
    ("RCPT", "550 5.1.0 <login@example.com>: Sender address rejected", MailUnavailable),
    ("RCPT", "504 5.5.2 <localhost>: Helo command rejected: need a full name", MailUnavailable),
    ("RCPT", "550 5.4.5 Daily sending quota exceeded", MailUnavailable),
    ("RCPT", "550 5.3.5 System incorrectly configured", MailUnavailable),
    ("RCPT", "503 5.5.1 Need MAIL first", MailUnavailable),
    ("RCPT", "550 relay not permitted", MailUnavailable),
    ("RCPT", "553 sorry, that domain isn't in my list of allowed rcpthosts", MailUnavailable),
    ("RCPT", "554 Transaction failed", MailUnavailable),
    ("MAIL", "550 5.1.1 Unknown", MailUnavailable),
    ("DATA", "554 5.2.2 mailbox full", MailUnavailable),
    ("DATA", "554 5.2.252 SendAsDenied", MailUnavailable),
]


class Refusing(SmtpSink):
    step = reply = None

    def refuses(self, step, server):
        return step == self.step

    async def handle_MAIL(self, server, *rest):
        refused = self.refuses("MAIL", server)
        return self.reply if refused else await super().handle_MAIL(server, *rest)

    async def handle_RCPT(self, server, *rest):
        refused = self.refuses("RCPT", server)
        return self.reply if refused else await super().handle_RCPT(server, *rest)

    async def handle_DATA(self, server, *rest):
        refused = self.refuses("DATA", server)
        return self.reply if refused else await super().handle_DATA(server, *rest)


class Limited(Refusing):
    """Serves three connections, and refuses any other at `step`."""

    def __init__(self, step, reply):
        super().__init__(delay=0.01)
        self.step, self.reply, self.served, self.refusals = step, reply, [], 0

    def refuses(self, step, server):
        self.served = [each for each in self.served if each.transport]
        if step != self.step or server in self.served:
            return False
        if len(self.served) < 3:
            self.served.append(server)
            return False
        self.refusals += 1
        return True

    def _session(self):
        session = super()._session()
        push = session.push

        async def greet(line):
            refused = line.startswith("220 ") and self.refuses("greeting", session)
            await push(self.reply if refused else line)

        session.push = greet
        return session


@pytest.fixture(scope="module")
def refusing():
    with Refusing() as sink:
        yield sink


@pytest.fixture(params=["smtp", "msmtp"])
def mailer(request, refusing, mailer_with, tmp_path):
    if request.param == "smtp":
        return mailer_with(smtp_server=refusing.address)
    command = tmp_path / "sendmail"
    command.write_text(
        f'#!/bin/sh\nexec {program("msmtp")} --host=127.0.0.1 --port={refusing.port} "$@"\n'
    )
    command.chmod(0o700)
    return mailer_with(sendmail_command=str(command))


@pytest.mark.parametrize(("step", "reply", "failure"), REFUSALS)
async def test_a_refusal_says_whose_fault_it_is_without_the_address(
    refusing, mailer, step, reply, failure, caplog
):
    caplog.set_level("INFO", "broker")
    refusing.step, refusing.reply = step, reply

    with pytest.raises(MailError, match=f"{step} with {reply[:3]}") as raised:
        await mailer.send(MAIL)

    assert type(raised.value) is failure
    assert "alice" not in str(raised.value)
    assert failure is MailUnavailable or str(raised.value) in caplog.text


async def test_a_refusal_by_policy_is_a_503_and_the_log_says_what_to_check(broker, caplog):
    broker.smtp.refused["bob@example.com"] = "554 5.7.1 Denied"

    page = await broker.visitor().get(broker.auth_url(login_hint="bob@example.com"))

    assert page.status == 503
    assert all(words in caplog.text for words in ("554 5.7.1", "relaying", "credentials"))


@pytest.mark.parametrize(
    ("step", "reply"),
    [
        ("DATA", CROWDED),
        ("RCPT", CROWDED),
        ("MAIL", CROWDED),
        ("greeting", CROWDED),
        ("greeting", "421 Too many concurrent SMTP connections"),
    ],
)
async def test_the_pool_shrinks_to_what_the_server_allows(mailer_with, caplog, step, reply):
    with Limited(step, reply) as sink:
        mailer = mailer_with(smtp_server=sink.address)
        await asyncio.gather(*(mailer.send(MAIL) for _ in range(20)))
        at_first = sink.refusals
        await asyncio.gather(*(mailer.send(MAIL) for _ in range(20)))

    assert len(sink.mails) == 40
    # A stalled machine may let the pool try one more.
    assert sink.refusals - at_first <= 1
    assert "smtp_connections" in caplog.text


async def test_workers_share_the_servers_allowance(mailer_with, monkeypatch):
    monkeypatch.setattr("broker.mail.pool._SPARE_IDLE_SECONDS", 0.05)
    with Limited("MAIL", CROWDED) as sink:
        first, second = (mailer_with(smtp_server=sink.address) for _ in range(2))
        await asyncio.gather(*(first.send(MAIL) for _ in range(3)))
        await asyncio.gather(*(second.send(MAIL) for _ in range(8)))

    assert len(sink.mails) == 11


async def test_the_pool_grows_back(refusing, mailer_with, monkeypatch):
    mailer = mailer_with(smtp_server=refusing.address, smtp_connections=4)
    refusing.step, refusing.reply = "DATA", CROWDED
    with suppress(TimeoutError):
        await asyncio.wait_for(mailer.send(MAIL), 0.3)
    refusing.step = None
    monkeypatch.setattr("broker.mail.pool._GROW_SECONDS", 1e-6)
    refusing.stall()

    sending = asyncio.gather(*(mailer.send(MAIL) for _ in range(8)))
    async with asyncio.timeout(20):
        while refusing.in_flight < 4:  # noqa: ASYNC110
            await asyncio.sleep(0.005)
    refusing.recover()
    await sending


async def test_a_server_that_stays_crowded_meets_the_deadline(refusing, mailer_with):
    refusing.step, refusing.reply = "DATA", CROWDED

    with pytest.raises(MailUnavailable, match="send_email_timeout"):
        await mailer_with(smtp_server=refusing.address, send_email_timeout=0.3).send(MAIL)
