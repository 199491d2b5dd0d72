"""What is measured. Each row gets a Lab of its own, and yields Sides and Figures."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from statistics import median

from bench import gate, library
from bench.measuring import KIB, MIB, Figure, Side, interleave, measure, race, ratio
from bench.processes import BenchError, pinned
from broker.macaroons import mint

_TICKETS = 20_000
_HELD = 10_000
_DECISIONS = 1_000
_DECIDING_SECONDS = 12  # Long enough for every held poll to re-read its flow once.
_PENDING = (100_000, 10_000)
_GAIN = 1.5  # Over the earlier commit.
_SERVER_MODULES = ("aiohttp", "jinja2", "redis", "sqlite3", "broker.app", "broker.server")


def fly(lab):
    tickets = lab.plan.scaled(_TICKETS)
    loads = lab.brokers("fly", tickets=tickets)
    loads["Go tp"] = lab.go_peer("tp", "fly", tickets=tickets)
    loads["bare aiohttp"] = lab.bare_handler("bare", tickets=tickets)
    yield from _compare(lab, "Fly discharges", loads, {"Go tp": 0.6, lab.plan.earlier: _GAIN})


def box(lab):
    tickets = lab.plan.scaled(_TICKETS)
    loads = lab.brokers("box", tickets=tickets)
    loads["Go httpbakery"] = lab.go_peer("bakery", "box", tickets=tickets)
    targets = {"Go httpbakery": 1.3, lab.plan.earlier: _GAIN}
    yield from _compare(lab, "Box discharges", loads, targets)


def logins(lab, work, target, gain=None, **setting):
    loads = lab.brokers("logins", **setting)
    if lab.plan.portier:
        loads["Portier"] = lab.portier(**setting)
    yield from _compare(lab, work, loads, {"Portier": target, lab.plan.earlier: gain})


def _compare(lab, work, loads, targets):
    ours, *others = race(lab.plan, work, loads)
    if loads["broker"].server.metric("broker_dropped_log_lines_total"):
        raise BenchError("the broker dropped audit lines, so its figure does not count")
    return ours, *others, *(ratio(ours, each, targets.get(each.name)) for each in others)


def verifying(lab):
    plan = replace(lab.plan, seconds=lab.plan.seconds / 3)
    for version in (2, 1):
        contenders = library.contenders(version)
        if plan.earlier:
            contenders[plan.earlier] = library.from_source(lab.earlier_source(), version)
        with pinned(lab.server_core):
            ours, theirs, *earlier = interleave(plan, f"V{version} bundles verified", contenders)
        yield from (ours, *earlier, theirs)
        yield from (*(ratio(ours, each) for each in earlier), ratio(ours, theirs, 2.5))


def polls(lab, store):
    held, decisions = lab.plan.scaled(_HELD), lab.plan.scaled(_DECISIONS)
    load = lab.broker("polls", store=store, tickets=held + decisions)
    server, work = load.server, f"{held:,} held polls, {store}"
    idle = server.resident_bytes()
    load.order(do="start")
    load.order(do="hold")
    _await_held(server, held + decisions)
    each = (server.resident_bytes() - idle) / (held + decisions)
    decided = measure(
        load, do="decide", count=decisions, seconds=_DECIDING_SECONDS * lab.plan.scale
    )
    _await_held(server, held)
    yield Side(work, "decisions, paced", [decided])
    yield Figure(f"{work}: memory for each", each / KIB, "KiB", at_most=25)
    yield Figure(f"{work}: decision to discharge, p99", decided.p99 * 1000, "ms", at_most=100)


def pending(lab):
    stores, counts = ("SQLite", "Redis"), list(map(lab.plan.scaled, _PENDING))
    loads = {(store, n): lab.broker("logins", store=store) for store in stores for n in counts}

    def fill(store, count):
        load = loads[store, count]
        # Filling is not measured, and is the longest part of a run, so it gets both cores.
        load.server.move_to(lab.server_core | lab.load_core)
        load.order(do="abandon", count=count)
        load.server.move_to(lab.server_core)

    with ThreadPoolExecutor(len(loads)) as threads:
        for filling in [threads.submit(fill, *each) for each in loads]:
            filling.result()
    for store in stores:
        pair = {f"{count:,} pending": loads[store, count] for count in counts}
        many, few = race(lab.plan, f"Logins, {store}", pair)
        yield from (many, few, ratio(many, few, 0.85))
        more, less = (load.server.resident_bytes() / MIB for load in pair.values())
        what = f"Memory, {store}: {many.name} less {few.name}"
        yield Figure(what, more - less, "MiB", at_most=5 if store == "Redis" else None)


def workers(lab):
    tickets = lab.plan.scaled(_TICKETS)
    for work, kind, store in (
        ("Fly discharges", "fly", "SQLite"),
        ("Logins, Redis", "logins", "Redis"),
    ):
        start = partial(lab.broker, kind, store=store, tickets=tickets)
        two, one = race(lab.plan, work, {"two workers": start(workers=2), "one worker": start()})
        yield from (two, one, ratio(two, one))


def footprint(lab):
    server = lab.broker("logins").server
    yield Figure("Idle memory", server.resident_bytes() / MIB, "MiB", at_most=90)

    token = mint(b"key", "id", "op = read").serialize()
    inspect = ["-m", "broker", "macaroon", "inspect", token]
    imported = {line.rpartition("|")[2].strip() for line in _python("-X", "importtime", *inspect)}
    if loaded := imported.intersection(_SERVER_MODULES):
        raise BenchError(f"`broker macaroon inspect` loads {', '.join(sorted(loaded))}")
    with pinned(lab.server_core):
        times = [(_time(*inspect), _time("-c", "")) for _ in range(2 * lab.plan.rounds)]
    ours, python = map(median, zip(*times, strict=True))
    yield Figure("Start-up of `broker macaroon inspect`", ours * 1000, "ms")
    yield Figure("Start-up of Python alone", python * 1000, "ms")


def _python(*arguments):
    command = [sys.executable, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=60)
    return done.stderr.splitlines()


def _time(*arguments):
    began = time.perf_counter()
    _python(*arguments)
    return time.perf_counter() - began


def _await_held(server, count):
    deadline = time.monotonic() + 20
    while (held := server.metric("broker_held_polls")) != count:
        if time.monotonic() > deadline:
            raise BenchError(f"the broker holds {held:.0f} polls, not {count}")
        time.sleep(0.1)


ROWS = {
    "gate": gate.checks,
    "gate-caddy": gate.through_caddy,
    "gate-shares": gate.many_shares,
    "gate-people": gate.many_people,
    "fly": fly,
    "box": box,
    "slow-mail": partial(
        logins, work="Logins, 50 ms a mail", target=20, store="SQLite", mail_delay=0.05
    ),
    "logins-sqlite": partial(logins, work="Logins, SQLite", target=0.7, store="SQLite"),
    "logins-redis": partial(logins, work="Logins, Redis", target=1, gain=_GAIN, store="Redis"),
    "verify": verifying,
    "polls-sqlite": partial(polls, store="SQLite"),
    "polls-redis": partial(polls, store="Redis"),
    "pending": pending,
    "workers": workers,
    "footprint": footprint,
}
