"""`broker explain`."""

import sys
import time

import click
from multidict import CIMultiDict, CIMultiDictProxy

from broker.access import Access, Denied, Policy, Site, Visitor, admit, is_public
from broker.access.paths import is_own
from broker.address import domain_of
from broker.cli.options import with_settings
from broker.cli.state import with_state
from broker.config import ConfigError, Settings
from broker.config.errors import suggest
from broker.gate.forwarded import Forwarded
from broker.web import Refusal


@click.command()
@click.argument("service")
@click.argument("address")
@click.argument("path", default="/")
@click.option("--method", default="GET", show_default=True, help="The request's HTTP method.")
@with_settings
def explain(settings: Settings, service: str, address: str, path: str, method: str) -> None:
    """Say whether ADDRESS is admitted to SERVICE, and by which rule.

    Exit 0 means admitted, and 1 not. ADDRESS may be a name from [users], and PATH a URL of the
    site.
    """
    policy = Policy(settings)
    if service not in settings.services:
        hint = suggest(service, settings.services, "name one of [services]")
        raise click.BadParameter(f"there is no such service; {hint}", param_hint="SERVICE")
    try:
        address = policy.directory.address(address.strip())
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="ADDRESS") from None
    try:
        if site := policy.sites.get(service):
            rule = _at_site(settings, site, address, _request(site, method, path))
        else:
            rule = _at_login(settings, policy, service, address)
    except Denied as denied:
        click.echo(f"Not admitted: {denied.rule}.")
        sys.exit(1)
    click.echo(f"Admitted: {rule}.")


def _at_login(settings: Settings, policy: Policy, service: str, address: str) -> str:
    _check_domain(settings, address)
    if not policy.allows(service, address):
        raise Denied("not_allowed", "the address is not in allow")
    unset = settings.services[service].allow is None
    return "allow is not set, which admits everyone" if unset else "the address is in allow"


def _at_site(settings: Settings, site: Site, address: str, asked: Forwarded) -> str:
    if is_own(asked.path):
        raise Denied("not_allowed", "paths under /.broker/ never reach the site")
    visitor = None
    if not is_public(site, asked.targets):
        _check_domain(settings, address)
        visitor = _visitor(settings, site, address)
    return admit(site, visitor, asked.targets, time.time()).rule


def _visitor(settings: Settings, site: Site, address: str) -> Visitor:
    if address in site.members or not settings.services[site.name].share:
        return Visitor(address)
    try:
        return with_state(
            settings,
            lambda store, secrets: Access(settings, store, secrets, time.time).visitor(
                site, address
            ),
        )
    except ConfigError as error:
        # An operator may well ask before the first start.
        click.echo(f"Warning: shares are left out, as {error.message}", err=True)
        return Visitor(address)


def _check_domain(settings: Settings, address: str) -> None:
    if settings.blocks_domain(domain_of(address)):
        raise Denied("not_allowed", "blocked_domains or allowed_domains_only keeps its domain out")


def _request(site: Site, method: str, path: str) -> Forwarded:
    uri = path.removeprefix(site.origin) or "/"
    if not uri.startswith("/"):
        raise click.BadParameter(f"it must begin with / or {site.origin}/", param_hint="PATH")
    headers = CIMultiDict({"X-Forwarded-Method": method.upper(), "X-Forwarded-Uri": uri})
    try:
        return Forwarded.read(CIMultiDictProxy(headers))
    except Refusal as refusal:
        raise click.UsageError(refusal.detail) from None
