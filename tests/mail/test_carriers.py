import asyncio
import base64
import email
import email.policy
import os

import pytest
from aiohttp import web

from broker.config import ConfigError
from broker.mail import DevInbox, Mail, MailUnavailable, RecipientRefused
from tests.support.tools import free_port

MAIL = Mail("-alice@example.com", "Your code", "Grüße\n123456\n", "<p>123456</p>")
ACCEPTED = {
    "postmark": (200, {"ErrorCode": 0, "MessageID": "1"}),
    "mailgun": (200, {"id": "<1@example.com>", "message": "Queued. Thank you."}),
    "sendgrid": (202, ""),
}


@pytest.fixture
def api(aiohttp_server, mailer_with):
    """Gives a mailer for a mock of the service, and the requests that the mock received."""

    async def start(name, status, reply):
        seen = []

        async def answer(request):
            is_json = request.content_type == "application/json"
            seen.append((request, await (request.json() if is_json else request.post())))
            if isinstance(reply, dict):
                return web.json_response(reply, status=status)
            return web.Response(text=reply, status=status, headers={"Location": "/elsewhere"})

        app = web.Application()
        app.router.add_post("/{path:.*}", answer)
        url = str((await aiohttp_server(app)).make_url("/api"))
        values = {f"{name}_api": url, f"{name}_token": "sesame", "mailgun_domain": "mg.example.com"}
        return mailer_with(**values), seen

    return start


@pytest.fixture
def sendmail(tmp_path, mailer_with):
    def install(script, **values):
        path = tmp_path / "sendmail"
        path.write_text(f"#!/bin/sh\ncd '{tmp_path}'\n{script}\n")
        path.chmod(0o700)
        return mailer_with(sendmail_command=str(path), **values)

    return install


@pytest.mark.parametrize(
    "reply", [ACCEPTED["postmark"][1], {"MessageID": "late"}, {"ErrorCode": 0}]
)
async def test_postmark_gets_the_mail_with_tracking_off(api, reply):
    mailer, seen = await api("postmark", 200, reply)

    await mailer.send(MAIL)

    [(request, body)] = seen
    assert request.headers["X-Postmark-Server-Token"] == "sesame"
    assert (body["From"], body["To"]) == ('"Example, Inc." <login@example.com>', MAIL.to)
    assert (body["Subject"], body["TextBody"], body["HtmlBody"]) == (
        MAIL.subject,
        MAIL.text,
        MAIL.html,
    )
    assert (body["TrackLinks"], body["TrackOpens"]) == ("None", False)
    assert {"Name": "Auto-Submitted", "Value": "auto-generated"} in body["Headers"]


async def test_mailgun_gets_the_mail_with_tracking_off(api):
    mailer, seen = await api("mailgun", *ACCEPTED["mailgun"])

    await mailer.send(MAIL)

    [(request, form)] = seen
    assert request.path == "/api/mg.example.com/messages"
    assert request.headers["Authorization"] == f"Basic {base64.b64encode(b'api:sesame').decode()}"
    assert (form["to"], form["text"], form["html"]) == (MAIL.to, MAIL.text, MAIL.html)
    assert (form["o:tracking-clicks"], form["h:X-Auto-Response-Suppress"]) == ("no", "All")


async def test_sendgrid_gets_the_mail_with_tracking_off(api):
    mailer, seen = await api("sendgrid", *ACCEPTED["sendgrid"])

    await mailer.send(MAIL)

    [(request, body)] = seen
    assert request.headers["Authorization"] == "Bearer sesame"
    assert body["personalizations"] == [{"to": [{"email": MAIL.to}]}]
    assert body["from"] == {"email": "login@example.com", "name": "Example, Inc."}
    assert [part["value"] for part in body["content"]] == [MAIL.text, MAIL.html]
    assert body["tracking_settings"]["click_tracking"]["enable"] is False


@pytest.mark.parametrize(
    ("name", "status", "reply", "failure"),
    [
        ("postmark", 422, {"ErrorCode": 406, "Message": "alice is inactive"}, RecipientRefused),
        ("postmark", 422, {"ErrorCode": 300, "Message": "Invalid 'To': alice"}, RecipientRefused),
        ("postmark", 422, {"ErrorCode": 300, "Message": "Invalid 'From'"}, MailUnavailable),
        ("postmark", 200, "<html>A captive portal</html>", MailUnavailable),
        ("postmark", 200, {"ErrorCode": 406, "MessageID": "1"}, RecipientRefused),
        ("mailgun", 200, "Mailgun Magnificent API", MailUnavailable),
        ("mailgun", 400, {"message": "'to' parameter is not a valid address"}, RecipientRefused),
        ("sendgrid", 400, {"errors": [{"field": "personalizations.0.to.0"}]}, RecipientRefused),
        *[(name, status, "alice", MailUnavailable) for name in ACCEPTED for status in (307, 401)],
        *[(name, 429, {}, MailUnavailable) for name in ACCEPTED],
    ],
)
async def test_what_a_service_does_not_accept_is_an_error(api, name, status, reply, failure):
    mailer, seen = await api(name, status, reply)

    with pytest.raises(failure, match=str(status)) as raised:
        await mailer.send(MAIL)

    assert len(seen) == 1
    assert "alice" not in str(raised.value)


@pytest.mark.parametrize("name", ACCEPTED)
async def test_a_service_is_reached_through_the_proxy(api, forward_proxy, name):
    mailer, seen = await api(name, *ACCEPTED[name])

    await mailer.send(MAIL)

    assert (len(forward_proxy.requests), len(seen)) == (1, 1)


async def test_a_service_that_is_down_is_an_error(mailer_with):
    mailer = mailer_with(postmark_token="sesame", postmark_api=f"http://127.0.0.1:{free_port()}")

    with pytest.raises(MailUnavailable, match="cannot reach Postmark"):
        await mailer.send(MAIL)


async def test_sendmail_gets_one_recipient_and_none_of_our_secrets(sendmail, tmp_path, monkeypatch):
    monkeypatch.setenv("BROKER_SECRET_KEYS", "sesame")

    await sendmail('echo "$@" > arguments; env > environment; cat > mail').send(MAIL)

    message = email.message_from_bytes(
        (tmp_path / "mail").read_bytes(), policy=email.policy.default
    )
    assert (tmp_path / "arguments").read_text() == "-i -f login@example.com -- -alice@example.com\n"
    assert message.get_body(["plain"]).get_content() == MAIL.text
    assert "sesame" not in (tmp_path / "environment").read_text()


@pytest.mark.parametrize(
    ("status", "failure"),
    [(67, RecipientRefused), *[(each, MailUnavailable) for each in (65, 68, 75)]],
)
async def test_sendmails_status_says_whose_fault_it_is(sendmail, status, failure):
    with pytest.raises(failure, match=f"status {status}"):
        await sendmail(f"exit {status}").send(MAIL)


async def test_a_sendmail_may_deliver_in_the_background(sendmail, tmp_path):
    waits = "for _ in $(seq 600); do [ -e sent ] && break; sleep 0.05; done"

    await sendmail(f"({waits}; echo late >&2; touch done) &", send_email_timeout=20).send(MAIL)

    (tmp_path / "sent").touch()
    async with asyncio.timeout(20):
        while not (tmp_path / "done").exists():  # noqa: ASYNC110
            await asyncio.sleep(0.01)


async def test_a_sendmail_that_hangs_is_killed(sendmail, tmp_path):
    with pytest.raises(MailUnavailable, match="send_email_timeout"):
        await sendmail("echo $$ > pid; exec sleep 60", send_email_timeout=1).send(MAIL)

    with pytest.raises(ProcessLookupError):
        for _ in range(1000):
            os.kill(int((tmp_path / "pid").read_text()), 0)
            await asyncio.sleep(0.01)


async def test_a_missing_sendmail_is_named(mailer_with, tmp_path):
    with pytest.raises(MailUnavailable, match=r"cannot run .*absent"):
        await mailer_with(sendmail_command=str(tmp_path / "absent")).send(MAIL)


async def test_no_carrier_is_a_bad_setting(mailer_with):
    with pytest.raises(ConfigError, match="smtp_server"):
        mailer_with()


async def test_the_dev_inbox_shows_mail_and_keeps_the_latest(mailer_with, capsys):
    inbox = mailer_with(dev=True)

    for number in range(60):
        await inbox.send(Mail("a@example.com", f"Mail {number}\x1b[2J", "123456\n", ""))

    shown = capsys.readouterr().out
    assert isinstance(inbox, DevInbox)
    assert len(inbox.mails) == 50
    assert inbox.mails[-1].subject.startswith("Mail 59")
    assert "\n123456\n" in shown
    assert "\x1b" not in shown
