"""Postmark, Mailgun and SendGrid. Tracking is off in each, since it rewrites the login link."""

import base64
import json
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import aiohttp
from yarl import URL

from broker.mail.base import Mail, MailError, MailUnavailable, RecipientRefused
from broker.mail.mime import Sender, one_line
from broker.outbound.sessions import cause_of

_MAX_REPLY = 64 * 1024
_POSTMARK_INACTIVE_RECIPIENT = 406
_POSTMARK_INVALID_REQUEST = 300


async def post(
    http: aiohttp.ClientSession, name: str, url: str, headers: dict[str, str], **body: Any
) -> tuple[int, dict[str, Any]]:
    """The status and the JSON object of the reply; anything else counts as an empty one."""
    headers = {"Accept": "application/json", **headers}
    content = b""
    try:
        # A redirect would take our secrets to another host.
        async with http.post(url, headers=headers, allow_redirects=False, **body) as response:
            while len(content) <= _MAX_REPLY and (more := await response.content.readany()):
                content += more
    except (aiohttp.ClientError, ValueError) as error:
        raise MailUnavailable(f"cannot reach {name}: {cause_of(error)}") from None
    try:
        reply = json.loads(content)
    except (ValueError, RecursionError):
        reply = None
    return response.status, reply if isinstance(reply, dict) else {}


class _Api(ABC):
    name: ClassVar[str]
    slots = 32

    def __init__(self, sender: Sender, http: aiohttp.ClientSession, url: str, token: str) -> None:
        self._sender = sender
        self._http = http
        self._url = url
        self._token = token

    @abstractmethod
    async def deliver(self, mail: Mail) -> None: ...

    async def check(self) -> str:
        return f"{self.name} at {URL(self._url).host}; only a test mail can try the token"

    async def close(self) -> None:  # noqa: B027
        """The HTTP session belongs to the caller."""

    async def _post(self, headers: dict[str, str], **body: Any) -> tuple[int, dict[str, Any]]:
        return await post(self._http, self.name, self._url, headers, **body)

    def _failure(self, status: int, *, recipient: bool, detail: str = "") -> MailError:
        # The service's own words may quote the mail.
        message = f"{self.name} did not accept the mail: status {status}{detail}"
        if recipient:
            return RecipientRefused(message)
        if status in (401, 403):
            message += f"; check {self.name.lower()}_token and that from_address is verified"
        return MailUnavailable(message)


class Postmark(_Api):
    name = "Postmark"

    async def deliver(self, mail: Mail) -> None:
        status, reply = await self._post(
            {"X-Postmark-Server-Token": self._token},
            json={
                "From": self._sender.mailbox,
                "To": mail.to,
                "Subject": one_line(mail.subject),
                "TextBody": mail.text,
                "HtmlBody": mail.html,
                "Headers": [{"Name": k, "Value": v} for k, v in self._sender.headers.items()],
                "TrackLinks": "None",
                "TrackOpens": False,
            },
        )
        # A success may lack the code or the id. With neither, it is not Postmark that answered.
        code = reply.get("ErrorCode", 0 if "MessageID" in reply else None)
        if status == 200 and code == 0:
            return
        recipient = code == _POSTMARK_INACTIVE_RECIPIENT or (
            code == _POSTMARK_INVALID_REQUEST and "'To'" in str(reply.get("Message"))
        )
        detail = f", error code {code}" if code and isinstance(code, int) else ""
        raise self._failure(status, recipient=recipient, detail=detail)


class Mailgun(_Api):
    name = "Mailgun"

    async def deliver(self, mail: Mail) -> None:
        credentials = base64.b64encode(f"api:{self._token}".encode()).decode()
        status, reply = await self._post(
            {"Authorization": f"Basic {credentials}"},
            data={
                "from": self._sender.mailbox,
                "to": mail.to,
                "subject": one_line(mail.subject),
                "text": mail.text,
                "html": mail.html,
                **{f"h:{name}": value for name, value in self._sender.headers.items()},
                "o:tracking": "no",
                "o:tracking-clicks": "no",
                "o:tracking-opens": "no",
            },
        )
        message = str(reply.get("message"))
        # A malformed URL gets 200 too.
        if status == 200 and message.startswith("Queued"):
            return
        recipient = status == 400 and message.replace("'", "").startswith("to parameter")
        # A domain of the other region gets 401, as a wrong token does.
        misdirected = status in (200, 401, 404)
        detail = "; check the region of mailgun_api, and mailgun_domain" if misdirected else ""
        raise self._failure(status, recipient=recipient, detail=detail)


class SendGrid(_Api):
    name = "SendGrid"

    async def deliver(self, mail: Mail) -> None:
        status, reply = await self._post(
            {"Authorization": f"Bearer {self._token}"},
            json={
                "personalizations": [{"to": [{"email": mail.to}]}],
                "from": {"email": self._sender.address, "name": self._sender.name},
                "subject": one_line(mail.subject),
                "content": [
                    {"type": "text/plain", "value": mail.text},
                    {"type": "text/html", "value": mail.html},
                ],
                "headers": self._sender.headers,
                "tracking_settings": {
                    "click_tracking": {"enable": False, "enable_text": False},
                    "open_tracking": {"enable": False},
                    "subscription_tracking": {"enable": False},
                },
            },
        )
        if status != 202:
            recipient = status == 400 and "personalizations.0.to" in str(reply.get("errors"))
            raise self._failure(status, recipient=recipient)
