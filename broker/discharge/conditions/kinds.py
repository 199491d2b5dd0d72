"""Every condition that a ticket can carry, as an immutable value.

To add one, write its class here and name its reader in `grammar.py`.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from ipaddress import IPv4Network, IPv6Network

from broker.access import People
from broker.address import domain_of
from broker.discharge.parties import Holder
from broker.discharge.refusals import ConditionFailed
from broker.login.proof import Proof
from broker.macaroons import Dialect
from broker.web import read_ip

DAY = 86400
_EPOCH_WEEKDAY = 3  # 1970 began on a Thursday.


class Condition:
    __slots__ = ()


class AboutPrincipal(Condition, ABC):
    """Needs a proven address."""

    __slots__ = ()

    @abstractmethod
    def admits(self, proof: Proof, now: float) -> bool: ...


class AboutRequest(Condition, ABC):
    """Is decided by who calls, from where and when."""

    __slots__ = ()

    @abstractmethod
    def check(self, holder: Holder, now: float) -> None:
        """Raise ConditionFailed unless it holds."""


class Expiring(Condition, ABC):
    """Puts an end to the discharge."""

    __slots__ = ()

    @abstractmethod
    def ends(self, now: float) -> float: ...


@dataclass(frozen=True, slots=True)
class OneOf(AboutPrincipal):
    addresses: frozenset[str] = frozenset()
    domains: frozenset[str] = frozenset()

    def admits(self, proof: Proof, now: float) -> bool:
        return proof.address in self.addresses or domain_of(proof.address) in self.domains


@dataclass(frozen=True, slots=True)
class MemberOf(AboutPrincipal):
    groups: tuple[People, ...]

    def admits(self, proof: Proof, now: float) -> bool:
        return any(proof.address in group for group in self.groups)


@dataclass(frozen=True, slots=True)
class Declare(AboutPrincipal):
    """Any address will do, and the discharge names it."""

    def admits(self, proof: Proof, now: float) -> bool:
        return True


@dataclass(frozen=True, slots=True)
class MaxAge(AboutPrincipal):
    seconds: int

    def admits(self, proof: Proof, now: float) -> bool:
        return proof.age(now) <= self.seconds


@dataclass(frozen=True, slots=True)
class GoogleDomain(AboutPrincipal):
    domain: str

    def admits(self, proof: Proof, now: float) -> bool:
        return proof.hosted_domain == self.domain


@dataclass(frozen=True, slots=True)
class Client(AboutRequest):
    names: frozenset[str]

    def check(self, holder: Holder, now: float) -> None:
        if holder.client not in self.names:
            raise ConditionFailed("the ticket needs the credentials of a particular client")


@dataclass(frozen=True, slots=True)
class CallsFrom(AboutRequest):
    networks: tuple[IPv4Network | IPv6Network, ...]

    def check(self, holder: Holder, now: float) -> None:
        caller = read_ip(holder.ip)
        if not any(caller in network for network in self.networks):
            raise ConditionFailed("the ticket cannot be discharged from this IP address")


@dataclass(frozen=True, slots=True)
class Before(AboutRequest, Expiring):
    time: float

    def check(self, holder: Holder, now: float) -> None:
        if now >= self.time:
            raise ConditionFailed("the ticket has expired")

    def ends(self, now: float) -> float:
        return self.time


@dataclass(frozen=True, slots=True)
class After(AboutRequest):
    time: float

    def check(self, holder: Holder, now: float) -> None:
        if now < self.time:
            raise ConditionFailed("the ticket is not valid yet")


@dataclass(frozen=True, slots=True)
class Weekday(AboutRequest, Expiring):
    days: frozenset[int]
    """Monday is 0."""

    def check(self, holder: Holder, now: float) -> None:
        if not self._allows(int(now // DAY)):
            raise ConditionFailed("the ticket is not valid on this weekday (in UTC)")

    def ends(self, now: float) -> float:
        today = int(now // DAY)
        for day in range(today, today + 7):
            if not self._allows(day):
                return day * DAY
        return math.inf

    def _allows(self, day: int) -> bool:
        return (day + _EPOCH_WEEKDAY) % 7 in self.days


@dataclass(frozen=True, slots=True)
class MaxValidity(Expiring):
    seconds: int

    def ends(self, now: float) -> float:
        return now + self.seconds


@dataclass(frozen=True, slots=True)
class Approval(Condition):
    approvers: frozenset[str]
    """Any one of them will do."""


@dataclass(frozen=True, slots=True)
class Rate(Condition):
    count: int
    window: int


@dataclass(frozen=True, slots=True)
class NeedDeclared(Condition):
    keys: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class SpeakDialect(Condition):
    dialect: Dialect


@dataclass(frozen=True, slots=True)
class Purpose(Condition):
    text: str
