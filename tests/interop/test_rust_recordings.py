"""What the Rust crate `macaroon` 0.3 minted, and what it said of our bundles.

These tests do not run the crate, which takes minutes to build. To record again, build `rust/` with
cargo and run `python -m tests.interop.test_rust_recordings PROGRAM`.
"""

import json
import subprocess
import sys

import pytest
from msgspec.structs import replace

from broker.macaroons import Bundle, parse
from tests.interop.chain import OUTER, check_their_bundle, our_bundle
from tests.support.tools import INTEROP

RECORDINGS = INTEROP / "rust_recordings.json"
FORMATS = ["v1", "v2", "v2j"]


@pytest.fixture
def recorded():
    return json.loads(RECORDINGS.read_text())


@pytest.mark.parametrize("format", FORMATS)
def test_we_verify_what_it_minted(recorded, format):
    check_their_bundle(",".join(recorded["minted"][format]))


@pytest.mark.parametrize("format", ["v1", "v2"])
def test_we_still_write_and_accept_what_it_verified(recorded, format):
    judged = recorded["judged"][format]
    root, *discharges = map(parse, judged["bundle"])

    assert judged["verdict"] == "ok"
    assert [each.serialize(format) for each in (root, *discharges)] == judged["bundle"]
    check_their_bundle(Bundle(root, tuple(discharges)))


def record(program):
    def run(*arguments):
        return subprocess.check_output([program, *arguments], text=True).splitlines()

    ours, judged = our_bundle(outer=replace(OUTER, id=b"\x02\xff\x00\n" * 8)), {}
    for format in FORMATS:
        tokens = [each.serialize(format) for each in (ours.root, *ours.discharges)]
        judged[format] = {"bundle": tokens, "verdict": run("verify", *tokens)[0]}
    minted = {format: run("mint", format) for format in FORMATS}
    RECORDINGS.write_text(json.dumps({"minted": minted, "judged": judged}, indent=2) + "\n")


if __name__ == "__main__":
    record(sys.argv[1])
