"""Bundles with nested discharges go both ways between this library and four others."""

import subprocess
from functools import partial

import msgspec
import pymacaroons
import pytest
from pymacaroons.exceptions import MacaroonException
from pymacaroons.serializers import JsonSerializer

from broker.macaroons import CaveatError, Ticket, bind, mint, parse, verify
from tests.support.tools import INTEROP, go_program, node_modules, program

FACTS = ["a = é", "b", "c"]
TEXT = (
    b"root key",
    Ticket("https://outer.example", b"outer", b"outer key"),
    Ticket("https://inner.example", b"inner", b"inner key"),
)
BINARY = (
    bytes(range(224, 256)),
    Ticket("https://outer.example", b"\x02\xff\x00\n" * 40, b"\x00\xfe" * 12),
    Ticket("https://inner.example", b"\x80inner", b"\xff" * 32),
)


def run(command, request):
    done = subprocess.run(command, input=msgspec.json.encode(request), capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout


def go(request):
    return run([go_program("macaroonv2")], request)


def node(package, request):
    node_modules()
    return run([program("node"), INTEROP / "macaroon_peer.js", package], request)


def python(request):
    serializer = JsonSerializer() if request["Format"].endswith("j") else None
    if "Macaroons" in request:
        return pymacaroons_verify(request, serializer)

    def start(key, identifier, caveat):
        version = int(request["Format"][1])
        made = pymacaroons.Macaroon("https://py.example", identifier, key, version=version)
        return made.add_first_party_caveat(caveat)

    one, two = request["Outer"], request["Inner"]
    root = start(request["Key"], "id", "a = é")
    outer, inner = start(one["Key"], one["ID"], "b"), start(two["Key"], two["ID"], "c")
    root.add_third_party_caveat("https://outer.example", one["Key"], one["ID"])
    outer.add_third_party_caveat("https://inner.example", two["Key"], two["ID"])
    bundle = [root, root.prepare_for_request(outer), root.prepare_for_request(inner)]
    return ",".join(each.serialize(serializer) for each in bundle)


def pymacaroons_verify(request, serializer):
    root, *discharges = (
        pymacaroons.Macaroon.deserialize(each.serialize(), serializer)
        for each in map(parse, request["Macaroons"])
    )
    verifier = pymacaroons.Verifier()
    for fact in request["Facts"]:
        verifier.satisfy_exact(fact)
    try:
        return b"ok" if verifier.verify(root, request["Key"], discharges) else b"refused"
    except MacaroonException:
        return b"refused"


PEERS = {
    "pymacaroons": python,
    "go": go,
    "macaroon": partial(node, "macaroon"),
    "macaroons.js": partial(node, "macaroons.js"),
}


@pytest.mark.parametrize(
    ("peer", "format"),
    [
        *[(peer, each) for peer in ("pymacaroons", "go") for each in ("v1", "v1j", "v2", "v2j")],
        ("macaroon", "v1j"),
        ("macaroon", "v2j"),
        ("macaroons.js", "v1"),
    ],
)
def test_we_verify_what_they_mint(peer, format):
    key, outer, inner = TEXT if format.startswith("v1") else BINARY
    tickets = {
        name: {"ID": each.id, "Key": each.key}
        for name, each in [("Outer", outer), ("Inner", inner)]
    }

    verified = verify(PEERS[peer]({"Format": format, "Key": key, **tickets}), key)

    verified.clear(*FACTS)
    with pytest.raises(CaveatError, match="'c'"):
        verified.clear(*FACTS[:2])


@pytest.mark.parametrize(
    ("peer", "format", "secrets"),
    [
        *[(peer, each, BINARY) for peer in ("pymacaroons", "go") for each in ("v1", "v2", "v2j")],
        ("macaroon", "v2", BINARY),
        ("macaroon", "v2j", BINARY),
        ("macaroons.js", "v1", TEXT),
    ],
)
def test_they_verify_what_we_mint(peer, format, secrets):
    key, outer, inner = secrets
    root = mint(key, "id", "a = é", outer, location="https://ours.example")
    discharges = mint(outer.key, outer.id, "b", inner), mint(inner.key, inner.id, "c")

    def verdict(*macaroons):
        encoded = [each.to_bytes(format) for each in macaroons]
        return PEERS[peer]({"Format": format, "Key": key, "Macaroons": encoded, "Facts": FACTS})

    assert verdict(root, *bind(root, *discharges).discharges) == b"ok"
    assert verdict(root, *discharges) != b"ok"
