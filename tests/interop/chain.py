"""The bundle that the Java and Rust peers mint and verify: a root, and two nested discharges."""

import pytest

from broker.macaroons import CaveatError, Ticket, bind, mint, verify

KEY = "root key"
OUTER = Ticket("https://outer.example", b"outer", b"outer key")
INNER = Ticket("https://inner.example", b"inner", b"inner key")


def our_bundle(*of_the_discharge, outer=OUTER):
    root = mint(KEY, "root", "a = é", outer, location="https://ours.example")
    first = mint(outer.key, outer.id, "b", *of_the_discharge, INNER)
    return bind(root, first, mint(INNER.key, INNER.id, "c"))


def check_their_bundle(token):
    verified = verify(token, KEY)
    verified.clear("a = é", "b", "c")
    with pytest.raises(CaveatError, match="'c'"):
        verified.clear("a = é", "b")
