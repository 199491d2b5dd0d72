"""Whether mail can leave."""

import asyncio
import html
import math
import time

import aiohttp

from broker.config import Settings
from broker.doctor.findings import Findings, doubtful, failed, passed
from broker.mail import Mail, MailError, RecipientRefused, open_carrier
from broker.mail.oauth import TokenUnavailable
from broker.mail.outbox import Outbox

# Waiting longer than a login would tells a slow server from a silent one.
_PATIENCE = 4
_MOST_SECONDS = 30


async def check_mail(
    settings: Settings, http: aiohttp.ClientSession, recipient: str | None
) -> Findings:
    allowed = settings.send_email_timeout
    patience = max(allowed, min(allowed * _PATIENCE, _MOST_SECONDS))
    carrier = open_carrier(settings, http)
    outbox = Outbox(carrier, allowed)
    try:
        began = time.monotonic()
        async with asyncio.timeout(patience):
            description = await carrier.check()
        took = time.monotonic() - began
        slow = f"connecting took {took:.1f} s, and send_email_timeout allows a mail {allowed:g} s"
        remedy = f"raise send_email_timeout to {math.ceil(took * 2) + 1}"
        if took > allowed:
            yield failed("mail", slow, remedy)
            return
        yield passed("mail", description)
        if took > allowed / 2:
            yield doubtful("mail", slow, remedy)
        if recipient:
            await outbox.send(_test_mail(settings, recipient))
            yield passed("mail", f"a test mail for {recipient} was accepted; see that it arrives")
    except TimeoutError:
        remedy = (
            "check the port and any firewall; a slow server needs a higher send_email_timeout, "
            'and one that starts with TLS smtp_tls = "implicit"'
        )
        yield failed("mail", f"no greeting from {settings.smtp_server} in {patience:g} s", remedy)
    except RecipientRefused as error:
        yield failed("mail", str(error), "try another address")
    except TokenUnavailable as error:
        remedy = "check the smtp_oauth settings, and that this machine can reach the endpoint"
        yield failed("mail", str(error), remedy)
    except MailError as error:
        yield failed("mail", str(error), _remedy(settings))
    finally:
        await outbox.close()


def _test_mail(settings: Settings, recipient: str) -> Mail:
    text = f"The broker at {settings.public_url} can send mail. There is nothing for you to do."
    return Mail(
        recipient, "Test mail from broker doctor", f"{text}\n", f"<p>{html.escape(text)}</p>"
    )


def _remedy(settings: Settings) -> str:
    if settings.smtp_oauth_token_url:
        return (
            "check smtp_server, smtp_username and from_address, that the mailbox may use SMTP, "
            "and that the client may send as it; docs/mail.md has the steps"
        )
    if settings.smtp_server:
        return (
            "check smtp_server, smtp_username, smtp_password and from_address; "
            'a private certificate needs smtp_ca_file, a local relay without TLS smtp_tls = "none"'
        )
    if settings.sendmail_command:
        return "set sendmail_command to the program's path, and read the system's mail log"
    return "check the token, and that the service lets it send from from_address"
