"""Whether a provider's verified word proves the address that was asked for."""

from broker.address import InvalidAddress, domain_of, normalize_address
from broker.login.providers.attempt import Fault
from broker.login.providers.presets import CONSUMER_TENANT, GMAIL_DOMAINS
from broker.login.providers.upstream import Claims, Upstream, is_true


def check_vouches(upstream: Upstream, claims: Claims, address: str) -> None:
    _check_address(upstream, claims, address)
    match upstream.kind:
        case "native":
            _check_native(claims, address)
        case "microsoft":
            _check_microsoft(upstream, claims)
        case "google":
            _check_verified(claims)
            _check_google_hosts(upstream, claims, domain_of(address))
        case _:
            _check_verified(claims)


def hosted_domain(upstream: Upstream, claims: Claims) -> str | None:
    domain = claims.get("hd") if upstream.kind == "google" else None
    return domain.lower() if isinstance(domain, str) and domain else None


def _check_address(upstream: Upstream, claims: Claims, address: str) -> None:
    claimed = claims.get("email")
    if not isinstance(claimed, str):
        raise Fault("unverified", "it gave no address")
    try:
        given = normalize_address(claimed)
    except InvalidAddress:
        raise Fault("other_address", "it gave a malformed address") from None
    # Lowercasing turns the Kelvin sign into `k`, but a mail server keeps two mailboxes.
    folded = _local_part(given).isascii() and not _local_part(claimed).isascii()
    if upstream.kind == "google":
        given, address = _gmail_account(given), _gmail_account(address)
    if folded or given != address:
        raise Fault("other_address", "it vouched for another address")


def _check_verified(claims: Claims) -> None:
    if not is_true(claims.get("email_verified")):
        raise Fault("unverified", "email_verified is not true")


def _check_native(claims: Claims, address: str) -> None:
    """The domain itself appointed this provider, so it need not say `email_verified`."""
    if claims["email"] != address or claims.get("email_original", address) != address:
        raise Fault("other_address", "it did not return the address as it was sent")
    if "email_verified" in claims:
        _check_verified(claims)


def _check_google_hosts(upstream: Upstream, claims: Claims, domain: str) -> None:
    """Elsewhere Google checked the mailbox once, and it may have changed hands since."""
    if domain in GMAIL_DOMAINS:
        return
    # An organisation's secondary domains carry its primary one.
    if hosted_domain(upstream, claims) not in {domain, *upstream.domains}:
        raise Fault("unverified", "hd does not name the address's Workspace domain")


def _check_microsoft(upstream: Upstream, claims: Claims) -> None:
    """Any tenant can claim any address, but only the domain's own gets this far."""
    if "email_verified" in claims:
        _check_verified(claims)
    if "xms_edov" in claims:
        if not is_true(claims["xms_edov"]):
            raise Fault("unverified", "xms_edov says that the domain's owner is not verified")
    elif upstream.tenant != CONSUMER_TENANT and claims.get("idp", claims["iss"]) != claims["iss"]:
        raise Fault("unverified", "the account is a guest of the tenant, without xms_edov")


def _gmail_account(address: str) -> str:
    """Gmail ignores dots and tags. Workspace domains do not."""
    if domain_of(address) not in GMAIL_DOMAINS:
        return address
    return _local_part(address).partition("+")[0].replace(".", "") + "@gmail.com"


def _local_part(address: str) -> str:
    return address.rpartition("@")[0]
