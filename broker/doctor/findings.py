"""What a check reports."""

from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, slots=True)
class Finding:
    verdict: Literal["ok", "warn", "FAIL"]
    subject: str
    text: str
    remedy: str = ""


Findings = AsyncIterator[Finding]


def passed(subject: str, text: str) -> Finding:
    return Finding("ok", subject, text)


def doubtful(subject: str, text: str, remedy: str = "") -> Finding:
    return Finding("warn", subject, text, remedy)


def failed(subject: str, text: str, remedy: str) -> Finding:
    return Finding("FAIL", subject, text, remedy)
