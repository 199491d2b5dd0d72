"""Sending mail: by SMTP, by a sendmail program, or through a mail service's API."""

import aiohttp
from yarl import URL

from broker.config import ConfigError, Settings
from broker.mail.apis import Mailgun, Postmark, SendGrid
from broker.mail.base import (
    Mail,
    Mailer,
    MailError,
    MailUnavailable,
    RecipientRefused,
    UnicodeUnsupported,
)
from broker.mail.dev import DevInbox
from broker.mail.mime import Sender
from broker.mail.oauth import AccessTokens
from broker.mail.outbox import Carrier, Outbox
from broker.mail.sendmail import Sendmail
from broker.mail.smtp import Smtp, SmtpServer

__all__ = [
    "DevInbox",
    "Mail",
    "MailError",
    "MailUnavailable",
    "Mailer",
    "RecipientRefused",
    "UnicodeUnsupported",
    "open_carrier",
    "open_mailer",
]


def open_mailer(settings: Settings, http: aiohttp.ClientSession) -> Mailer:
    if settings.dev:
        return DevInbox()
    return Outbox(open_carrier(settings, http), settings.send_email_timeout)


def open_carrier(settings: Settings, http: aiohttp.ClientSession) -> Carrier:
    if not settings.from_address:
        raise ConfigError("from_address is not set", hint="give the address that mail comes from")
    sender = Sender(settings.from_name, settings.from_address)
    if endpoint := settings.smtp_endpoint:
        server = SmtpServer.of(settings, *endpoint)
        own_host = URL(settings.public_url).raw_host or "localhost"
        tokens = AccessTokens(settings, http) if settings.smtp_oauth_token_url else None
        return Smtp(sender, server, own_host, settings.smtp_connections, tokens)
    if settings.sendmail_command:
        return Sendmail(sender, settings.sendmail_command)
    if settings.postmark_token:
        return Postmark(sender, http, settings.postmark_api, settings.postmark_token)
    if settings.mailgun_token:
        url = f"{settings.mailgun_api.rstrip('/')}/{settings.mailgun_domain}/messages"
        return Mailgun(sender, http, url, settings.mailgun_token)
    if settings.sendgrid_token:
        return SendGrid(sender, http, settings.sendgrid_api, settings.sendgrid_token)
    raise ConfigError(
        "no way to send mail is set",
        hint="set smtp_server, sendmail_command, postmark_token, mailgun_token or sendgrid_token",
    )
