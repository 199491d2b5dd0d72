"""The address that a login starts from, and the question about an unusual spelling."""

from collections.abc import Mapping

from aiohttp import web

from broker.address import (
    MAX_ADDRESS_OCTETS,
    InvalidAddress,
    UnusualSpelling,
    normalize_address,
    read_address,
    trim_address,
    unwrap_address,
)
from broker.login.pending.records import AddressRefused
from broker.login.proof import Errand
from broker.web import Context, bad_request, with_query

UNUSUAL_SPELLING = "unusual_spelling"

# In the form's URL, so that it passes through any door unseen.
_ANSWERED = "spelling_checked"


class TypedAddresses:
    def __init__(self, context: Context) -> None:
        self._context = context

    def read(self, request: web.Request, text: str, *, hinted: bool) -> tuple[str, str]:
        """The address in normal form, and as it was written. Raises AddressRefused."""
        try:
            if hinted:
                # The site gets its hint back as `email_original`, so no name may hide in it.
                return normalize_address(trim_address(text)), text
            return read_address(text, insist=_ANSWERED in request.query), unwrap_address(text)
        except UnusualSpelling as error:
            raise AddressRefused(UNUSUAL_SPELLING, str(error)) from None
        except InvalidAddress as error:
            raise AddressRefused("invalid_address", f"not an email address: {error}") from None

    def question(
        self,
        request: web.Request,
        errand: Errand,
        action: str,
        fields: Mapping[str, str],
        text: str,
    ) -> web.Response:
        """The page for a text that `read` refused with UNUSUAL_SPELLING."""
        try:
            read_address(text)
        except UnusualSpelling as unusual:
            return self._context.pages.render(
                request,
                "spelling.html",
                locales=errand.locales,
                action=with_query(action, {_ANSWERED: "1"}),
                fields=fields,
                plain=unusual.plain,
                written=unusual.written,
            )
        raise bad_request("the address needs no other spelling")


def shown_again(text: str) -> str:
    """What the form is filled with: nothing, rather than a text that no person typed."""
    return text if len(text) <= 2 * MAX_ADDRESS_OCTETS else ""
