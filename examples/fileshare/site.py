"""What all handlers share: settings, pages, signed cookies and problems."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import aiohttp
import jinja2
import jwt
from aiohttp import web

from examples.fileshare.keys import Keys
from examples.fileshare.ledger import Ledger
from examples.fileshare.storage import Storage

HERE = Path(__file__).parent


class Problem(Exception):
    """A refusal, with the way on for a person at a browser."""

    def __init__(
        self, status: int, title: str, detail: str, next_step: str = "Go back", next_url: str = "/"
    ) -> None:
        super().__init__(detail)
        self.status, self.title, self.detail = status, title, detail
        self.next_step, self.next_url = next_step, next_url


def _templates() -> jinja2.Environment:
    loader = jinja2.FileSystemLoader(HERE / "templates")
    return jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, auto_reload=False
    )


@dataclass(frozen=True)
class Site:
    origin: str
    broker: str
    keys: Keys
    storage: Storage
    ledger: Ledger
    http: aiohttp.ClientSession
    dev_inbox: bool = False
    clock: Callable[[], float] = time.time
    _templates: jinja2.Environment = field(default_factory=_templates)

    def page(self, template: str, *, status: int = 200, **context: object) -> web.Response:
        inbox = f"{self.broker}/dev/inbox" if self.dev_inbox else None
        html = self._templates.get_template(template).render(inbox=inbox, **context)
        return web.Response(status=status, text=html, content_type="text/html")

    def redirect(self, url: str) -> web.Response:
        return web.Response(status=303, headers={"Location": url})

    def remember(self, response: web.Response, name: str, seconds: int, **values: str) -> None:
        """Set a cookie that the browser can read but neither alter, rename nor keep longer."""
        claims = {"aud": name, "exp": int(self.clock()) + seconds, **values}
        response.set_cookie(
            f"files-{name}",
            jwt.encode(claims, self.keys.cookies, "HS256"),
            max_age=seconds,
            httponly=True,
            samesite="Lax",
            secure=self.origin.startswith("https:"),
        )

    def recall(self, request: web.Request, name: str) -> dict[str, Any]:
        """The values of a cookie of ours, or none."""
        cookie = request.cookies.get(f"files-{name}", "")
        try:
            claims = jwt.decode(
                cookie, self.keys.cookies, ["HS256"], audience=name, options={"verify_exp": False}
            )
        except (jwt.InvalidTokenError, UnicodeError):
            return {}
        return claims if self.clock() < claims["exp"] else {}

    def forget(self, response: web.Response, name: str) -> None:
        response.del_cookie(f"files-{name}")

    def check_own_form(self, request: web.Request) -> None:
        """SameSite is not enough: other ports and subdomains count as the same site."""
        if request.headers.get("Origin") != self.origin:
            raise Problem(403, "That did not come from here", "Use the forms on our own pages.")


def wants_html(request: web.Request) -> bool:
    return "text/html" in request.headers.get("Accept", "")


async def form_field(request: web.Request, name: str) -> str:
    try:
        value = (await request.post()).get(name)
    except (ValueError, LookupError):
        value = None
    if not isinstance(value, str) or not value.strip():
        raise Problem(400, "Something is missing", f"The form needs its {name} filled in.")
    return value
