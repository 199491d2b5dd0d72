"""Parse, verify and clear five caveats and one discharge, here and in pymacaroons."""

import os
import timeit

import pymacaroons

from broker.macaroons import Ticket, bind, mint, verify

KEY = os.urandom(32)
CAVEATS = [f"caveat{number} = value {number}" for number in range(5)]
FACTS = [*CAVEATS, "user = alice"]
TICKET = Ticket("https://broker.example", os.urandom(60).hex().encode(), os.urandom(32))


def ours(token):
    verify(token, KEY).clear(*FACTS)


def theirs(token):
    root, *discharges = map(pymacaroons.Macaroon.deserialize, token.split(","))
    verifier = pymacaroons.Verifier()
    for fact in FACTS:
        verifier.satisfy_exact(fact)
    assert verifier.verify(root, KEY, discharges)


def microseconds(check, token):
    return timeit.timeit(lambda: check(token), number=10) / 10 * 1e6


def main():
    for format in ("v2", "v1"):
        root = mint(KEY, "id", *CAVEATS, TICKET, location="https://api.example", format=format)
        discharge = mint(TICKET.key, TICKET.id, FACTS[-1], location=TICKET.location, format=format)
        token = bind(root, discharge).serialize()
        # The two take turns, so that a busy machine slows both alike.
        rounds = [(microseconds(ours, token), microseconds(theirs, token)) for _ in range(300)]
        here, there = map(min, zip(*rounds, strict=True))
        print(f"{format}: {here:.0f} µs here, {there:.0f} µs in pymacaroons, {there / here:.1f}x")


if __name__ == "__main__":
    main()
