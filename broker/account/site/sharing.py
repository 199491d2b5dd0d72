"""Giving a share: checking its guest, telling them, and telling the owner what came of it."""

import logging
from dataclasses import dataclass

import msgspec

from broker.access import Access, Site, Visitor
from broker.account.frame import Frame, Visit
from broker.account.sections.shares import ShareRow, share_row
from broker.account.site.forms import Typed, is_barred, read_guest, read_terms
from broker.login import Logins
from broker.mail import Mail, Mailer, MailError, RecipientRefused
from broker.web import Context
from broker.web.languages import SOURCE_LANGUAGE

logger = logging.getLogger(__name__)


class Shared(msgspec.Struct, frozen=True):
    share: ShareRow
    mailed: bool
    barred: bool
    """A `paths` rule keeps the guest or the owner out."""
    to_member: bool
    wider_than_link: bool
    """The link has a query or a fragment, and the share is not bound to those."""


@dataclass(frozen=True, slots=True)
class Sharing:
    context: Context
    frame: Frame
    logins: Logins
    access: Access
    mailer: Mailer

    async def give(self, visit: Visit, site: Site, typed: Typed) -> Shared:
        """Raises a Refusal only while there is no share."""
        guest, terms = read_guest(typed), read_terms(site, typed)
        await self.logins.check_domain(guest)
        share = await self.access.shares.give(
            site, visit.session.proof, guest, terms.scope, terms.days, terms.link
        )
        await self.frame.keep_or_undo(
            visit, lambda: self.access.shares.revoke(site, share.owner, {share.id})
        )
        self.frame.audit_made(visit, "share", site, share, guest=guest)
        row = share_row(site, share)
        return Shared(
            row,
            mailed=await self._send(self._mail(row, self.context.pages.language(visit.request))),
            barred=is_barred(site, Visitor(guest, [share]), terms, share.created_at),
            to_member=guest in site.members,
            wider_than_link="?" in terms.link or "#" in terms.link,
        )

    def _mail(self, share: ShareRow, language: str) -> Mail:
        """The guest's language is unknown. The owner's is a good guess, and English follows it."""
        compose, template = self.context.pages.mail, "account/mail"
        english = compose(template, share.guest, SOURCE_LANGUAGE, share=share, english=None)
        if language == SOURCE_LANGUAGE:
            return english
        return compose(template, share.guest, language, share=share, english=english)

    async def _send(self, mail: Mail) -> bool:
        try:
            await self.mailer.send(mail)
        except RecipientRefused:
            return False
        except MailError as error:
            logger.error("mail could not be sent: %s", error)
            return False
        return True
