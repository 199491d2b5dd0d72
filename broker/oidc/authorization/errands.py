"""An authorization request, as the login engine carries it."""

from urllib.parse import urlsplit

import msgspec

from broker.access import Site
from broker.config import is_loopback
from broker.login import Errand
from broker.oidc.authorization.request import Authorization

DOOR = "oidc"


def errand_of(wanted: Authorization, site: Site | None) -> Errand:
    """`site` is the one that an agent asks for. The person knows it better than the agent."""
    client = wanted.path.client
    origin = site.origin if site else client.origin
    keeps_state = wanted.wants_code and bool(wanted.path.state or wanted.code_challenge)
    return Errand(
        door=DOOR,
        data=msgspec.msgpack.encode(wanted.params),
        title=f"{site.title} ({site.origin})" if site else client.title,
        subject=origin,
        origin=origin,
        # A mail scanner that presses every button must never reach the consent page.
        portable=not site and (keeps_state or not wanted.needs_answer),
        locales=wanted.path.locales,
        max_age=0 if "login" in wanted.prompts else wanted.max_age,
        # Where a question follows, only its answer is the person's agreement.
        audience=None if wanted.needs_answer else client.audience,
        keeps_state=keeps_state,
        afresh=_front_page(client.redirect_uri) if keeps_state and not site else None,
    )


def _front_page(redirect_uri: str) -> str | None:
    """None for a program on the person's machine, which no other browser can start again."""
    url = urlsplit(redirect_uri)
    is_website = url.scheme in ("http", "https") and not is_loopback(url.hostname or "")
    return f"{url.scheme}://{url.netloc}/" if is_website else None
