import asyncio
import ssl

import pytest
import trustme

from broker.config import Settings
from broker.mail import Mail, MailUnavailable, RecipientRefused, UnicodeUnsupported
from broker.mail.smtp import SmtpServer
from tests.support.smtp import SmtpSink
from tests.support.tools import free_port

LOGIN = {"smtp_username": "broker", "smtp_password": "hunter2"}


def mail(to="alice@example.com"):
    return Mail(to, "Your code", "Grüße\n.\n123456\n", "<p>123456</p>")


async def until(condition):
    async with asyncio.timeout(20):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.005)


@pytest.fixture
def sink():
    with SmtpSink() as sink:
        yield sink


@pytest.fixture(scope="module")
def authority(tmp_path_factory):
    authority = trustme.CA()
    authority.file = tmp_path_factory.mktemp("ca") / "ca.pem"
    authority.cert_pem.write_to_path(authority.file)
    return authority


def certified(authority, name="127.0.0.1"):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert(name).configure_cert(context)
    return context


async def test_mails_arrive_whole_over_one_reused_connection(sink, mailer_with):
    mailer = mailer_with(smtp_server=sink.address)

    await mailer.send(mail())
    await mailer.send(mail("o'brien+tag@example.com"))

    first, second = sink.mails
    assert (first.sender, first.recipients) == ("login@example.com", ["alice@example.com"])
    assert (first.subject, first.text, first.html) == ("Your code", mail().text, mail().html)
    assert "BODY=8BITMIME" in first.options
    assert second.recipients == ["o'brien+tag@example.com"]
    assert sink.connections == 1


async def test_the_pool_is_used_in_full_and_no_further(sink, mailer_with):
    mailer = mailer_with(smtp_server=sink.address, smtp_connections=12)
    sink.stall()

    sending = asyncio.gather(*(mailer.send(mail()) for _ in range(40)))
    await until(lambda: sink.in_flight == 12)
    sink.recover()
    await sending

    assert (len(sink.mails), sink.connections) == (40, 12)


async def test_a_full_queue_refuses_at_once_and_closing_waits_for_the_rest(sink, mailer_with):
    mailer = mailer_with(smtp_server=sink.address, smtp_connections=1)
    sink.stall()
    sending = asyncio.gather(*(mailer.send(mail()) for _ in range(65)))
    await until(lambda: sink.in_flight)

    with pytest.raises(MailUnavailable, match="waiting already"):
        await mailer.send(mail())
    sink.recover()
    await mailer.close()

    assert len(sink.mails) == 65
    await sending


@pytest.mark.parametrize("farewell", [SmtpSink.close_idle, SmtpSink.expire_idle])
async def test_a_connection_closed_with_421_is_replaced_unnoticed(sink, mailer_with, farewell):
    mailer = mailer_with(smtp_server=sink.address)
    await mailer.send(mail())
    farewell(sink)

    await mailer.send(mail())

    assert (len(sink.mails), sink.connections) == (2, 2)


async def test_a_connection_that_takes_no_further_mail_is_replaced_unnoticed(mailer_with):
    class OneMailEach(SmtpSink):
        refusing = False

        async def handle_MAIL(self, server, session, *rest):
            if self.refusing or hasattr(session, "used"):
                return "452 4.4.5 Too many messages in this session"
            session.used = True
            return await super().handle_MAIL(server, session, *rest)

    with OneMailEach() as sink:
        mailer = mailer_with(smtp_server=sink.address)
        await mailer.send(mail())
        await mailer.send(mail())
        sink.refusing = True
        with pytest.raises(MailUnavailable, match=r"MAIL with 452 4\.4\.5"):
            await mailer.send(mail())

    assert (len(sink.mails), sink.connections) == (2, 3)


@pytest.mark.parametrize("fault", [SmtpSink.defer, SmtpSink.hang_up])
async def test_a_mail_that_fails_midway_leaves_the_next_unaffected(sink, mailer_with, fault):
    mailer = mailer_with(smtp_server=sink.address, smtp_connections=1)
    fault(sink, times=1)

    with pytest.raises(MailUnavailable):
        await mailer.send(mail())
    await mailer.send(mail("bob@example.com"))

    assert [each.recipients for each in sink.mails] == [["bob@example.com"]]


async def test_a_stalled_server_meets_the_deadline_and_loses_its_connection(sink, mailer_with):
    mailer = mailer_with(smtp_server=sink.address, send_email_timeout=0.3)
    sink.stall()

    with pytest.raises(MailUnavailable, match="send_email_timeout"):
        await mailer.send(mail())

    await until(lambda: sink.in_flight == 0)


async def test_a_server_that_is_down_is_named(mailer_with):
    address = f"127.0.0.1:{free_port()}"

    with pytest.raises(MailUnavailable, match=address):
        await mailer_with(smtp_server=address).send(mail())


@pytest.mark.parametrize(
    "to",
    [
        "a@example.com\r\nRCPT TO:<b@example.net>",
        "a@example.com,b@example.net",
        "=?utf-8?q?thief=40example=2enet=3e?=x@example.com",
        "thief%example.net@example.com",
        "example.net!thief@example.com",
    ],
)
async def test_an_address_that_could_be_read_as_another_gets_no_mail(sink, mailer_with, to):
    with pytest.raises(RecipientRefused):
        await mailer_with(smtp_server=sink.address).send(mail(to))

    assert sink.connections == 0


async def test_an_address_outside_ascii_goes_with_smtputf8(sink, mailer_with):
    await mailer_with(smtp_server=sink.address).send(mail("björn@xn--gteborg-90a.test"))

    assert sink.mails[0].to == "björn@xn--gteborg-90a.test"
    assert "SMTPUTF8" in sink.mails[0].options


async def test_a_server_without_smtputf8_fails_only_such_addresses(mailer_with):
    with SmtpSink(utf8=False) as sink:
        mailer = mailer_with(smtp_server=sink.address)

        with pytest.raises(UnicodeUnsupported):
            await mailer.send(mail("björn@example.com"))
        await mailer.send(mail())

    assert [each.to for each in sink.mails] == ["alice@example.com"]


@pytest.mark.parametrize(("kind", "smtp_tls"), [("starttls", "auto"), ("tls", "implicit")])
async def test_credentials_travel_over_verified_tls(mailer_with, authority, kind, smtp_tls):
    with SmtpSink(**{kind: certified(authority)}, login=("broker", "hunter2")) as sink:
        await mailer_with(
            smtp_server=sink.address, smtp_tls=smtp_tls, smtp_ca_file=authority.file, **LOGIN
        ).send(mail())

    assert sink.mails[0].over_tls


@pytest.mark.parametrize("flaw", ["no tls", "unknown authority", "another name"])
async def test_credentials_never_travel_otherwise(mailer_with, authority, flaw):
    context = {
        "no tls": None,
        "unknown authority": certified(trustme.CA()),
        "another name": certified(authority, "mail.example.net"),
    }[flaw]
    with SmtpSink(starttls=context, login=("broker", "hunter2")) as sink:
        mailer = mailer_with(smtp_server=sink.address, smtp_ca_file=authority.file, **LOGIN)
        with pytest.raises(MailUnavailable, match=r"STARTTLS|certificate"):
            await mailer.send(mail())

    assert (sink.logins, sink.mails) == ([], [])


@pytest.mark.parametrize(("smtp_tls", "over_tls"), [("auto", True), ("none", False)])
async def test_offered_tls_is_used_unless_turned_off(mailer_with, authority, smtp_tls, over_tls):
    with SmtpSink(starttls=certified(authority)) as sink:
        await mailer_with(
            smtp_server=sink.address, smtp_tls=smtp_tls, smtp_ca_file=authority.file
        ).send(mail())

    assert sink.mails[0].over_tls == over_tls


async def test_a_wrong_password_names_the_settings(mailer_with):
    with SmtpSink(login=("broker", "another")) as sink:
        mailer = mailer_with(smtp_server=sink.address, smtp_tls="none", **LOGIN)
        with pytest.raises(MailUnavailable, match="smtp_password with 535"):
            await mailer.send(mail())


def test_port_465_means_tls_from_the_start():
    assert SmtpServer.of(Settings(), "mail.example.com", 465).tls == "implicit"
