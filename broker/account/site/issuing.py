"""Issuing a site token, and showing how to use it."""

import shlex
from dataclasses import dataclass

import msgspec

from broker.access import Access, Site, Visitor
from broker.account.frame import Frame, Visit
from broker.account.site.forms import Typed, is_barred, read_label, read_terms


class Issued(msgspec.Struct, frozen=True):
    label: str
    macaroon: str
    command: str
    barred: bool
    """A `paths` rule keeps the owner out."""


@dataclass(frozen=True, slots=True)
class Issuing:
    frame: Frame
    access: Access

    async def issue(self, visit: Visit, site: Site, typed: Typed) -> Issued:
        label, terms = read_label(typed), read_terms(site, typed)
        token, macaroon = await self.access.tokens.issue(
            site, visit.session.proof, label, terms.scope, terms.days
        )
        await self.frame.keep_or_undo(
            visit, lambda: self.access.tokens.revoke(site, token.owner, {token.id})
        )
        self.frame.audit_made(visit, "site_token", site, token, label=label)
        # Double quotes work in the shells of Windows too.
        url = shlex.quote(site.origin + terms.link.partition("#")[0])
        command = f'curl -H "Authorization: Bearer {macaroon}" {url}'
        barred = is_barred(site, Visitor(token.owner), terms, token.created_at)
        return Issued(label, macaroon, command, barred)
