"""Checks of an installation. They create no secret, key or store, and change none."""

import asyncio
import time
from collections.abc import Sequence
from itertools import chain

import aiohttp
from msgspec.structs import replace

from broker.app import open_app
from broker.clock import Clock
from broker.config import ConfigError, Settings
from broker.doctor.clock import check_clock
from broker.doctor.findings import Finding, Findings, doubtful, failed, passed
from broker.doctor.mail import check_mail
from broker.doctor.network import (
    check_outgoing_proxy,
    check_providers,
    check_public_url,
    check_resolver,
)
from broker.doctor.passkeys import check_passkeys
from broker.doctor.sites import check_sites
from broker.doctor.state import check_state
from broker.doctor.visitor import BrowserResolver
from broker.keys import new_secret
from broker.outbound.sessions import open_session

__all__ = ["Finding", "examine"]

_CHECK_SECONDS = 40
_HTTP_SECONDS = 5


async def examine(
    settings: Settings,
    warnings: Sequence[str] = (),
    recipient: str | None = None,
    clock: Clock = time.time,
) -> list[Finding]:
    """Run every check, whatever the others find. `recipient` gets a test mail."""
    timeout = aiohttp.ClientTimeout(_HTTP_SECONDS)
    async with (
        await open_session(timeout=timeout) as http,
        await open_session(timeout=timeout, resolver=BrowserResolver()) as visitor,
    ):
        checks = {
            "settings": _check_settings(settings, warnings),
            "store": check_state(settings, clock),
            "clock": check_clock(settings, http, clock),
            "mail": check_mail(settings, http, recipient),
            "proxy": check_outgoing_proxy(settings),
            "providers": check_providers(settings, clock),
            "passkeys": check_passkeys(settings),
            "resolver": check_resolver(settings),
            "public_url": check_public_url(settings, visitor),
            "sites": check_sites(settings, visitor),
        }
        reports = await asyncio.gather(*(_run(*each) for each in checks.items()))
    # A bad setting also stops the check that uses it. Once is enough.
    distinct: dict[str, Finding] = {}
    for finding in chain.from_iterable(reports):
        distinct.setdefault(finding.text, finding)
    return list(distinct.values())


async def _run(subject: str, check: Findings) -> list[Finding]:
    findings = []
    try:
        async with asyncio.timeout(_CHECK_SECONDS):
            async for finding in check:
                findings.append(finding)
    except ConfigError as error:
        findings.append(failed(subject, error.message, error.hint))
    except TimeoutError:
        text = f"no result within {_CHECK_SECONDS} s"
        findings.append(failed(subject, text, "look for a firewall that drops packets"))
    return findings


async def _check_settings(settings: Settings, warnings: Sequence[str]) -> Findings:
    for warning in warnings:
        yield doubtful("settings", warning)
    # Each part judges its own settings as it is built, so build them all, on a throwaway store.
    trial = replace(
        settings,
        memory_storage=True,
        redis_url=None,
        sqlite_db=None,
        secret_keys=(new_secret(),),
        rsa_modulus_bits=Settings().rsa_modulus_bits,
    )
    async with open_app(trial):
        pass
    yield passed("settings", "the settings and templates are valid")
