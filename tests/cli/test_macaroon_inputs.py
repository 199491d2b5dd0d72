"""Tokens and keys as people save and paste them."""

import base64
import json
import os
import subprocess
import sys
import textwrap
from pathlib import Path
from urllib.parse import quote

import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from macaroonbakery import bakery, checkers

from broker.cli import main
from broker.cli.macaroon.finding import find_bundle
from broker.macaroons import (
    STANDARD,
    FlyOpener,
    FormatError,
    Ticket,
    bind,
    mint,
    parse,
    parse_bundle,
    verify,
)

KEY = "0123456789abcdef" * 4
TICKET = Ticket("https://tp.test", b"\xfb\xff\xfe" * 9, b"d" * 32)
ROOT, UNBOUND = mint(KEY, "id", "a = 1", TICKET), mint(TICKET.key, TICKET.id, "b = 2")
BUNDLE = bind(ROOT, UNBOUND)
TEXT, JSON = BUNDLE.serialize(), BUNDLE.serialize("v2j")
FIRST, SECOND = TEXT.split(",")
BINARY = ROOT.to_bytes() + BUNDLE.discharges[0].to_bytes()


def b64(data):
    return base64.b64encode(data.encode() if isinstance(data, str) else data).decode()


def wrapped(text, between):
    return between.join(textwrap.wrap(text, 60, break_on_hyphens=False))


PADDED = f"{b64(ROOT.to_bytes())},{b64(BUNDLE.discharges[0].to_bytes())}"
SNAPCRAFT = {"t": "u1-macaroon", "v": {"r": FIRST, "d": UNBOUND.serialize()}}
PASTED = {
    "hex": BINARY.hex().upper(),
    "hex with spaces": BINARY.hex(" "),
    "hex with 0x": f"0x{BINARY.hex()}",
    "header": f"Authorization: Bearer {TEXT}\r\n",
    "curl": f"curl -H 'Authorization: Bearer {TEXT}' https://files.test/a",
    "quotes": f"“{TEXT}”",
    "zero-width space": f"\u200b{TEXT[:50]}\u200b{TEXT[50:]}",
    "one a line": f"{FIRST}\n{SECOND}\n",
    "variable": f'# for the files\nexport TOKEN="{TEXT}"\nOTHER=1\n',
    "url": f"https://files.test/a?authz={quote(f'Bearer {PADDED}', safe='')}&b=1",
    "path": f"https://files.test/shared/{FIRST}/{SECOND}/a.txt",
    "mail": "Here it is:\n\n> " + wrapped(TEXT, "\n> ") + "\n\nRegards",
    "wrapped after the root": f"token: {FIRST},{SECOND[:9]}\n  {SECOND[9:]}\n",
    "shell": 'TOKEN="' + wrapped(TEXT, "\\\n") + '"',
    "markdown": f"```json\n[{JSON}]\n```",
    "JSON string": json.dumps(f"[{JSON}]"),
    "dCache": json.dumps({"macaroon": TEXT, "uri": {"baseWithMacaroon": f"/?authz={TEXT}"}}),
    "escaped slashes": json.dumps({"token": PADDED}).replace("/", "\\/"),
    "bakery cookie": f"Cookie: macaroon-authn={b64(f'[{JSON}]')}",
    "L402": f"Authorization: L402 {PADDED}:{'1f' * 32}",
    "L402 challenge": f'LSAT macaroon="{PADDED}", invoice="lnbc1{"qpzry9x8" * 30}"',
    "Snap header": f'Macaroon root="{FIRST}", discharge="{SECOND}"',
    "Snap header unquoted": f"Authorization: Macaroon root={FIRST}, discharge={SECOND}",
    "Snapcraft export": b64(json.dumps(SNAPCRAFT)),
    "Snapcraft with Candid": b64(json.dumps({"t": "macaroon", "v": b64(f"[{JSON}]")})),
    "old Snapcraft export": f"[login.ubuntu.com]\nmacaroon = {FIRST}\n"
    f"unbound_discharge = {UNBOUND.serialize()}\nemail = bob@example.com\n",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("key").write_text(KEY + "\n")


def run(words, *more, input=None):
    arguments = ["macaroon", *words.split(), *more]
    return CliRunner().invoke(main, arguments, input=input, catch_exceptions=False)


def converted(token, input=None):
    result = run("convert --format v2", token, input=input)
    assert (result.exit_code, result.stderr) == (0, "")
    return result.stdout.strip()


@pytest.mark.parametrize("form", PASTED)
def test_a_pasted_token_is_found(form):
    assert converted(PASTED[form]) == TEXT


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_saved_token_is_read_by_name_or_from_standard_input(encoding):
    for text in (TEXT, JSON, PASTED["variable"]):
        Path("token.txt").write_bytes(content := f"{text}\r\n".encode(encoding))

        assert converted("token.txt") == converted("-", content) == TEXT


@pytest.mark.parametrize("end", [b"", b"\n", b"\r\n"])
def test_a_binary_file_is_read(end):
    Path("admin.macaroon").write_bytes(BINARY + end)

    assert converted("admin.macaroon") == TEXT


def test_a_caveats_own_text_is_never_changed():
    token = mint(KEY, "id", "é\u200d")
    saved = f"token: {token.serialize('v2j')}"

    assert converted("-", saved.encode("utf-16")) == token.serialize()
    assert run("inspect -", input=saved.encode("cp1252", "ignore")).exit_code == 1


def test_a_pypirc_is_read():
    assert converted(f"[pypi]\nusername = __token__\npassword = pypi-{FIRST}\n") == FIRST


def test_tickets_that_a_bakery_macaroon_keeps_outside_are_not_dropped_silently():
    made = bakery.Macaroon(b"key", b"id", "here", namespace=checkers.Checker().namespace())
    known = bakery.ThirdPartyStore()
    known.add_info("there", bakery.ThirdPartyInfo(3, bakery.generate_key().public_key))
    made.add_caveat(checkers.Caveat("a", "there"), bakery.generate_key(), known)

    result = run("convert --format v2", made.serialize_json())

    assert parse(result.stdout).signature.hex() == made.macaroon.signature
    assert "cdata" in result.stderr


@pytest.mark.parametrize(
    ("token", "cause"),
    [
        (f'TOKEN="{FIRST},{SECOND[:-8]}"', "cut short"),
        (f"A={FIRST}\nB={ROOT.attenuate('c').serialize()}", "2 different tokens"),
        (f"[{JSON[:-20]}", "JSON is malformed"),
        ("absent.txt", "no such file"),
        ("key", "the file holds no readable token"),
    ],
)
def test_nothing_is_guessed(token, cause):
    result = run("inspect", token)

    assert (result.exit_code, result.stdout) == (1, "")
    assert cause in result.stderr
    assert FIRST[-20:] not in result.stderr


@given(st.sampled_from(list(PASTED.values())), st.integers(0, 600), st.integers(0, 9), st.text())
def test_a_damaged_paste_is_read_or_refused_but_never_crashes(text, at, cut, junk):
    damaged = (text[:at] + junk + text[at + cut :]).encode(errors="replace")

    try:
        bundle = find_bundle(damaged, STANDARD)
    except FormatError:
        return
    assert parse_bundle(bundle.serialize("v2")) == bundle


JUDGE = ["verify", "--key-file", "key", "--satisfy", "a = 1", "--satisfy", "b = 2"]


def test_a_stranger_who_names_our_file_gets_nowhere_and_learns_nothing():
    absent = run(*JUDGE, "ours")
    Path("ours").write_text(TEXT)

    for name in ("ours", "./ours", str(Path("ours").resolve())):
        assert run(*JUDGE, name, input="y\n").exit_code == 1
    assert run(*JUDGE, "ours").stderr == absent.stderr
    assert "verify - < FILE" in absent.stderr
    assert run(*JUDGE, "-", input=Path("ours").read_bytes()).stdout == "valid\n"


@pytest.mark.parametrize(("answer", "exit_code"), [(b"y\n", 0), (b"\n", 1)])
def test_a_person_at_a_terminal_is_asked_whether_they_mean_the_file(answer, exit_code):
    Path("ours").write_text(TEXT)
    command = [sys.executable, "-m", "broker", "macaroon", *JUDGE, "ours"]
    keyboard, terminal = os.openpty()
    with os.fdopen(keyboard, "wb", buffering=0) as keys, os.fdopen(terminal, "rb") as tty:
        keys.write(answer)

        assert subprocess.run(command, stdin=tty, stderr=tty, timeout=60).returncode == exit_code


def test_a_token_stays_a_token_though_a_file_has_it_as_its_name():
    token = mint(KEY, "id", "a").serialize()
    Path(token).write_text(TEXT)

    assert converted(token) == token


def test_a_script_that_names_the_scheme_judges_only_the_token_itself():
    assert run(*JUDGE, PASTED["L402"]).stdout == "valid\n"
    assert run(*JUDGE, "--scheme", "standard", TEXT).stdout == "valid\n"
    assert run(*JUDGE, "--scheme", "standard", PASTED["L402"]).exit_code == 1


@pytest.mark.parametrize(
    ("key", "cause"),
    [
        (f"{KEY}\r\n".encode("utf-16"), "UTF-16"),
        (KEY.encode("utf-16-le"), "UTF-16"),
        (f"\ufeff{KEY}".encode("utf-16-be"), "UTF-16"),
        (KEY.encode("utf-8-sig"), "byte-order mark"),
        (f"{KEY} ".encode(), "spaces"),
        (f'"{KEY}"'.encode(), "quotes"),
        (KEY.encode(), None),
        (b"\xff\xfe" + bytes(range(200, 230)), None),
        (b" \x00" + bytes(range(200, 230)), None),
    ],
)
def test_a_key_files_bytes_are_the_key_and_a_likely_slip_is_named(key, cause):
    Path("key").write_bytes(key)

    result = run("mint --key-file key --id 7 --caveat a")

    verify(result.stdout, key).clear("a")
    assert cause in result.stderr if cause else not result.stderr


def test_a_service_key_in_base64_is_text_in_any_encoding():
    Path("service").write_bytes(f"{b64(b's' * 32)}\r\n".encode("utf-16"))
    share = "attenuate --third-party https://tp.test --require user=bob --service-key-file service"

    shared = parse(run(share, mint(KEY, "id", "a", format="fly").serialize()).stdout)

    assert FlyOpener(b"s" * 32).open(shared.caveats[-1].id).condition == "user=bob"
