"""Checks of an installation. They create no secret, key or store, and change none."""

import asyncio
import time
from collections.abc import Sequence

import aiohttp

from broker.clock import Clock
from broker.config import ConfigError, Settings
from broker.doctor.clock import check_clock
from broker.doctor.findings import Finding, Findings, doubtful, failed, passed
from broker.doctor.mail import check_mail
from broker.doctor.network import check_providers, check_public_url, check_resolver
from broker.doctor.state import check_state
from broker.oidc.assertions import assertion_keys
from broker.web.pages import Pages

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
    async with aiohttp.ClientSession(
        timeout=aiohttp.ClientTimeout(_HTTP_SECONDS), cookie_jar=aiohttp.DummyCookieJar()
    ) as http:
        checks = {
            "settings": _check_settings(settings, warnings),
            "store": check_state(settings, clock),
            "clock": check_clock(settings, http, clock),
            "mail": check_mail(settings, http, recipient),
            "providers": check_providers(settings, clock),
            "resolver": check_resolver(settings),
            "public_url": check_public_url(settings, http),
        }
        reports = await asyncio.gather(*(_run(*each) for each in checks.items()))
    return [finding for report in reports for finding in report]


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
    await asyncio.to_thread(Pages, settings)
    assertion_keys(settings)
    yield passed("settings", "the settings and templates are valid")
