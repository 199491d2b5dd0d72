"""The pages where people see and end what is theirs.

`overview` is /account, made of `sections`. `site` is /account/sites/NAME, where shares and tokens
are made. For both, `frame` signs the person in and checks their forms.
"""

from aiohttp import web

from broker.access import Access
from broker.account.frame import Frame
from broker.account.new_passkey import NewPasskey
from broker.account.overview import Overview
from broker.account.sections import all_sections
from broker.account.site.issuing import Issuing
from broker.account.site.page import SitePage
from broker.account.site.sharing import Sharing
from broker.login import Entrance, Logins
from broker.mail import Mailer
from broker.web import Context

__all__ = ["account_routes", "all_sections"]


def account_routes(
    context: Context, logins: Logins, entrance: Entrance, access: Access, mailer: Mailer
) -> list[web.RouteDef]:
    frame = Frame(context, entrance, logins.sessions)
    overview = Overview(context, frame, logins, all_sections(access))
    sharing = Sharing(context, frame, logins, access, mailer)
    site = SitePage(context, frame, access, sharing, Issuing(frame, access))
    return [
        web.get("/account", overview.show),
        web.post("/account", overview.posted),
        web.post("/account/passkeys", NewPasskey(context, frame, logins.enrolment).posted),
        web.get("/account/sites/{name}", site.show),
        web.post("/account/sites/{name}", site.posted),
    ]
