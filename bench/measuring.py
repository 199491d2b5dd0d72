"""Interleaved rounds, and what they come to."""

from dataclasses import dataclass, field
from statistics import median

KIB, MIB = 1024, 1024 * 1024

_WARM_UP = 0.3  # Of a round's length.


@dataclass(frozen=True)
class Round:
    count: int
    seconds: float
    server_cpu: float
    load_cpu: float
    p50: float
    p90: float
    p99: float
    foreign_cpu: float = 0

    @property
    def rate(self):
        return self.count / self.seconds


@dataclass(frozen=True)
class Side:
    """One contender's rounds at one kind of work."""

    work: str
    name: str
    rounds: list[Round] = field(default_factory=list)

    def median(self, figure):
        return median(getattr(each, figure) for each in self.rounds)

    def per(self, figure, unit):
        total = sum(getattr(each, figure) for each in self.rounds)
        return total / sum(getattr(each, unit) for each in self.rounds)


@dataclass(frozen=True)
class Figure:
    """A ratio if it has no unit."""

    what: str
    value: float
    unit: str = ""
    at_least: float | None = None
    at_most: float | None = None
    spread: tuple[float, float] | None = None

    @property
    def met(self):
        """None if there is no target."""
        if self.at_least is not None:
            return self.value >= self.at_least
        return None if self.at_most is None else self.value <= self.at_most


def interleave(plan, work, contenders):
    """Each contender is a function from seconds to a Round. Their order turns every round."""
    sides = [Side(work, name) for name in contenders]
    for side in sides:
        contenders[side.name](plan.seconds * _WARM_UP)
    for number in range(plan.rounds):
        for side in sides[::-1] if number % 2 else sides:
            side.rounds.append(contenders[side.name](plan.seconds))
    return sides


def race(plan, work, loads):
    def contender(load):
        return lambda seconds: measure(load, seconds=seconds)

    return interleave(plan, work, {name: contender(load) for name, load in loads.items()})


def measure(load, **order):
    server = load.server
    own, core = server.cpu_seconds(), server.core_seconds()
    result = load.order(**order)
    own, core = server.cpu_seconds() - own, server.core_seconds() - core
    return Round(server_cpu=own, foreign_cpu=max(0, core - own), **result)


def ratio(ours, theirs, at_least=None):
    """Each round is compared with its neighbour in time, so that a drift hits both alike."""
    each = [a.rate / b.rate for a, b in zip(ours.rounds, theirs.rounds, strict=True)]
    what = f"{ours.work}: {ours.name} ÷ {theirs.name}"
    return Figure(what, median(each), at_least=at_least, spread=(min(each), max(each)))
