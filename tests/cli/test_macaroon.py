import asyncio
import base64
import json
import stat
import subprocess
import sys
import time

import pymacaroons
import pytest
from click.testing import CliRunner

from broker.cli import main
from broker.macaroons import (
    BoxOpener,
    FlyCaveat,
    FlyOpener,
    Ticket,
    bind,
    expires,
    expiry_of,
    mint,
    parse,
    parse_bundle,
    validity_window,
    verify,
)
from tests.support.third_party import ScriptedParty, reply
from tests.support.tools import ROOT

KEY = b"\xff a key with a space and a line end\n"
TOKEN = mint(KEY, "id", "a = 1").serialize()
TICKET = Ticket("https://tp.test", b"\xff" * 40, b"d" * 32)
BUNDLE = bind(parse(TOKEN).attenuate(TICKET), mint(TICKET.key, TICKET.id, "b = 2")).serialize()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "key").write_bytes(KEY + b"\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    for name in ("BROWSER", "DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    return tmp_path


@pytest.fixture
async def party():
    async with ScriptedParty() as started:
        yield started


def run(words, *more, input=None):
    arguments = ["macaroon", *words.split(), *more]
    return CliRunner().invoke(main, arguments, input=input, catch_exceptions=False)


def output(words, *more, input=None):
    result = run(words, *more, input=input)
    assert result.exit_code == 0, result.stderr
    return result.stdout.removesuffix("\n")


def interactive(_discharge):
    urls = {"user_url": "/user/1", "poll_url": "/poll/1"}
    return reply(headers={"Set-Cookie": "who=bob; Max-Age=600"}, user_interactive=urls)


@pytest.mark.parametrize("format", ["v1", "v2", "v2j", "fly", "mack"])
def test_a_token_is_minted_attenuated_and_verified(format):
    token = output(f"mint --key-file key --id 7 --caveat a --format {format}")
    token = output("attenuate - --caveat b", input=token + "\n")

    assert parse(token).format == format
    assert output("verify --key-file key --satisfy a --satisfy b", token) == "valid"
    refused = run("verify --key-file key --satisfy a", token)
    assert (refused.exit_code, refused.stdout) == (1, "")
    assert "'b' is not satisfied" in refused.stderr


def test_another_library_takes_the_token_and_the_key_files_bytes():
    token = output("mint --key-file key --id 7 --location https://files.test --caveat a")
    verifier = pymacaroons.Verifier()
    verifier.satisfy_exact("a")

    assert verifier.verify(pymacaroons.Macaroon.deserialize(token), KEY)


@pytest.mark.parametrize("dialect", ["bakery", "libmacaroons", "jmacaroons", "dcache", "mack"])
def test_verify_judges_expiry_by_itself(dialect):
    fresh, stale = (expires(time.time() + left, dialect) for left in (600, -600))

    assert output("verify --key-file key", mint(KEY, "id", fresh).serialize()) == "valid"
    refused = run("verify --key-file key", mint(KEY, "id", stale).serialize(), "--satisfy", stale)
    assert refused.exit_code == 1
    assert "expired" in refused.stderr


@pytest.mark.parametrize("spelling", ["time-before %s", '{"op":"expires","args":["%s"]}'])
def test_inspect_and_verify_agree_on_a_date_alone(spelling):
    today = spelling % time.strftime("%Y-%m-%d", time.gmtime())
    over, good = (mint(KEY, "id", each).serialize() for each in (today, spelling % "2999-01-01"))

    assert "(expired" in output("inspect", over) and "(expires in" in output("inspect", good)
    assert "expired" in run("verify --key-file key --satisfy", today, over).stderr
    assert output("verify --key-file key", good) == "valid"


def test_an_expiry_that_cannot_be_read_is_pointed_out():
    minted = run("mint --key-file key --id 7 --caveat", "time-before tomorrow")

    assert "is no expiry" in minted.stderr
    assert "(no expiry" in output("inspect", minted.stdout)


@pytest.mark.parametrize(
    ("when", "seconds"),
    [("7d", 604800), ("PT5M", 300), ("P1W", 604800), ("P1DT1.5H", 91800), ("1h 30 min", 5400)],
)
def test_expires_takes_a_duration(when, seconds):
    before = time.time()
    (caveat,) = parse(output("mint --key-file key --id 7 --expires", when)).caveats

    assert before - 1 <= expiry_of(caveat) - seconds <= time.time()


@pytest.mark.parametrize(
    ("token", "options", "expiry"),
    [
        (mint(KEY, "id", "a"), "2999-01-02", "time-before 2999-01-02T00:00:00Z"),
        (mint(KEY, "id", "a"), "2999-01-02T03:00+01:00", "time-before 2999-01-02T02:00:00Z"),
        (mint(KEY, "id", "a"), "2999-01-02 --dialect jmacaroons", "time < 2999-01-02T00:00:00Z"),
        (mint(KEY, "id", "time < 3000-01-01T00:00"), "2999-01-02", "time < 2999-01-02T00:00"),
        (mint(KEY, "id", "iid:1"), "2999-01-02", "before:2999-01-02T00:00:00Z"),
        (mint(KEY, "id", "a", format="mack"), "2999-01-02", "expires = 2999-01-02T00:00:00Z"),
        (mint(KEY, "id", "a", format="fly"), "2999-01-02", validity_window(0, 32472230400)),
    ],
)
def test_expires_is_spelt_as_the_macaroons_verifier_reads_it(token, options, expiry):
    shorter = output(f"attenuate --expires {options}", token.serialize())

    assert parse(shorter) == token.attenuate(expiry)


@pytest.mark.parametrize(
    ("condition", "warning"),
    [
        ("usr=bob@example.com", "Did you mean 'user=bob@example.com'?"),
        ("max_age=5m", "Did you mean 'max-age=5m'?"),
        ("colour=red", "The conditions are after, approval"),
        ("before:tomorrow", "it needs a time such as"),
        ("user=bob@@example.com", "a broker will refuse"),
        ("user=bob", None),
        ("is-member-of ops dev", None),
    ],
)
def test_a_mistaken_condition_is_pointed_out_before_the_token_is_handed_on(condition, warning):
    public_key = base64.b64encode(BoxOpener(b"b" * 32).public_key).decode()
    share = f"attenuate --third-party https://tp.test --public-key {public_key} --require"

    result = run(share, condition, TOKEN)

    assert parse(result.stdout).third_party_caveats
    assert warning in result.stderr if warning else not result.stderr


@pytest.mark.parametrize("format", ["v1", "v2", "v2j", "fly", "mack"])
def test_hex_and_binary_hold_the_whole_bundle(format):
    root = mint(KEY, "id", TICKET, format=format)
    bundle = bind(root, mint(TICKET.key, TICKET.id, "b", format=format))
    whole = bind(root) if format == "fly" else bundle

    as_hex = output("convert --format hex", bundle.serialize())
    binary = run("convert --format binary", whole.serialize()).stdout_bytes

    assert (parse_bundle(as_hex), parse_bundle(binary)) == (bundle, whole)
    assert bytes.fromhex(as_hex.split(",")[0]) == binary


def test_json_is_one_value():
    converted = output("convert --format json", BUNDLE)

    assert [each["v"] for each in json.loads(converted)] == [2, 2]
    assert output("convert --format v2", converted) == BUNDLE


def test_convert_keeps_a_bundle_valid():
    converted = output("convert --format v2j", BUNDLE)

    assert converted.startswith("{")
    assert output("convert - --format v2", input=converted) == BUNDLE
    assert output("convert - --format v2", input=parse(TOKEN).to_bytes("v1")) == TOKEN


def test_scheme_says_how_a_v2_token_is_signed():
    token = mint(KEY, "id", "a", format="mack").serialize()
    plain = output("convert --format v2", token)

    assert output("convert --scheme mack --format mack", plain) == token


def test_a_token_of_another_scheme_than_the_one_named_is_refused():
    token = mint(KEY, "id", "a", format="mack").serialize()

    result = run("verify --key-file key --satisfy a --scheme standard", token)

    assert result.exit_code == 1 and "mack scheme" in result.stderr


def test_inspect_shows_the_bundle_but_not_its_signatures():
    shown, signature = output("inspect", BUNDLE), parse(BUNDLE.split(",")[0]).signature.hex()

    for part in ("a = 1", "https://tp.test  (see discharge 1)", "of 40 bytes", "b = 2"):
        assert part in shown
    assert signature not in shown + output("inspect --json", BUNDLE)
    assert signature in output("inspect --signature", BUNDLE)


def test_inspect_as_json():
    found = json.loads(output("inspect --json", BUNDLE))

    ticket64 = base64.b64encode(TICKET.id).decode()
    assert found["caveats"] == [
        {"text": "a = 1"},
        {"location": TICKET.location, "ticket64": ticket64},
    ]
    assert (found["format"], found["identifier"]) == ("v2", "id")
    assert found["discharges"][0]["identifier64"] == ticket64


def test_inspect_explains_times_and_escapes_strangers_text():
    now = time.time()
    caveats = expires(now - 3.5 * 3600), validity_window(0, now + 5.5 * 86400), "\x1b[2J\nfake"
    token = mint(KEY, "id", *caveats, FlyCaveat.of(99, ["\x1b"]), location="\x07", format="fly")

    shown = output("inspect", token.serialize())

    for part in ("expired 3 hours ago", "expires in 5 days", r"'\x1b[2J\nfake'", "type 99"):
        assert part in shown
    assert all(line.isprintable() for line in shown.split("\n"))


def test_inspect_loads_neither_the_server_nor_aiohttp():
    script = (
        "import sys; from broker.cli import main;"
        "main(sys.argv[1:], standalone_mode=False); print(*sys.modules)"
    )
    command = [sys.executable, "-c", script, "macaroon", "inspect", BUNDLE]

    loaded = set(subprocess.check_output(command, cwd=ROOT, text=True).splitlines()[-1].split())

    assert not loaded & {"aiohttp", "redis", "jinja2"}
    assert {name.split(".")[1] for name in loaded if name.startswith("broker.")} == {
        "cli",
        "macaroons",
    }


def test_tickets_are_sealed_offline_with_the_right_key(folder):
    box, fly, sender = BoxOpener(b"b" * 32), FlyOpener(b"s" * 32), BoxOpener(b"s" * 32)
    (folder / "service").write_bytes(base64.b64encode(b"s" * 32) + b"\n")
    share = "attenuate --third-party https://tp.test --require user=bob --service-key-file service"
    public_key = base64.b64encode(box.public_key).decode()

    standard = parse(output(share, TOKEN, "--public-key", public_key))
    flown = parse(output(share, mint(KEY, "id", "a", format="fly").serialize()))

    opened = box.open(standard.caveats[-1].id)
    assert opened.condition == "user=bob"
    assert opened.shared_key == sender.shared_key(box.public_key)
    assert fly.open(flown.caveats[-1].id).condition == "user=bob"


@pytest.mark.parametrize(
    ("words", "more", "status", "reason"),
    [
        ("mint --key-file key --id 7", [], 2, "--unrestricted"),
        ("attenuate --third-party http://127.0.0.1:1 --require b@x.test", [TOKEN], 2, "user=b@x"),
        ("mint --key-file absent --id 7 --caveat a", [], 2, "cannot read 'absent'"),
        ("mint --key-file /dev/null --id 7 --caveat a", [], 2, "empty"),
        ("attenuate", [TOKEN], 2, "nothing to add"),
        ("attenuate --expires 2001-01-01", [TOKEN], 2, "not in the future"),
        ("attenuate --expires P1M", [TOKEN], 2, "such as 90s"),
        ("attenuate --expires 3600", [TOKEN], 2, "such as 90s"),
        ("attenuate --expires 2999-02-30", [TOKEN], 2, "is no time"),
        ("attenuate --expires 999999999w", [TOKEN], 2, "out of range"),
        ("attenuate --caveat a --dialect mack", [TOKEN], 2, "needs --expires"),
        ("attenuate --caveat c", [BUNDLE], 2, "discharge it again"),
        ("attenuate --require user=bob", [TOKEN], 2, "need --third-party"),
        ("attenuate --third-party https://tp.test", [TOKEN], 2, "--require"),
        ("attenuate --third-party tp.test --require user=bob", [TOKEN], 2, "must be a URL"),
        ("attenuate --third-party https://tp.test --require", ["a\nb", TOKEN], 2, "line break"),
        ("discharge --credentials https://tp.test key", [TOKEN], 2, "one line"),
        ("convert --format fly", [TOKEN], 1, "signed again"),
        ("inspect", ["nonsense!"], 1, "not base64"),
        ("verify --key-file key", [mint("other", "id", "a").serialize()], 1, "signature"),
    ],
)
def test_a_failure_names_its_cause_on_standard_error(words, more, status, reason):
    result = run(words, *more)

    assert (result.exit_code, result.stdout) == (status, "")
    assert reason in result.stderr


@pytest.mark.parametrize("format", ["v1", "v2", "mack"])
async def test_one_line_ties_a_token_to_the_broker(broker, format):
    token = mint(KEY, "id", "a", format=format).serialize()
    share = f"attenuate --third-party {broker.url} --require ip:127.0.0.0/8"

    shared = await asyncio.to_thread(output, share, token)
    bundle = await asyncio.to_thread(output, "discharge --no-input", shared)

    assert run("verify --key-file key --satisfy a", shared).exit_code == 1
    assert output("verify --key-file key --satisfy a", bundle) == "valid"


async def test_discharge_prints_the_url_waits_and_keeps_cookies_private(party, folder):
    party.answer(begin=interactive)
    token = mint(KEY, "id", party.ticket()).serialize()
    (folder / "credentials").write_text("Bearer s3cret\n")
    discharge = f"discharge --no-browser --credentials {party.location} credentials"

    result = await asyncio.to_thread(run, discharge, token)
    await asyncio.to_thread(output, discharge, token)

    verify(result.stdout.strip(), KEY).clear()
    assert f"{party.location}/user/1" in result.stderr
    assert "Waiting for" in result.stderr
    second = party.requests[2].headers
    assert (second["Cookie"], second["Authorization"]) == ("who=bob", "Bearer s3cret")
    saved = folder / "state" / "macaroon-broker" / "cookies.json"
    assert stat.S_IMODE(saved.stat().st_mode) == 0o600


async def test_discharge_loses_nothing_to_a_failure_and_keeps_what_is_good(party):
    async with ScriptedParty() as other:
        token = mint(KEY, "id", party.ticket(), other.ticket()).serialize()
        other.answer(begin=lambda _: reply(503))
        failed = await asyncio.to_thread(run, "discharge", token)
        other.answer(begin=lambda discharge: reply(discharge=discharge))

        bundle = await asyncio.to_thread(output, "discharge", failed.stdout)

        assert failed.exit_code == 1 and "incomplete" in failed.stderr
        verify(bundle, KEY).clear()
        assert (len(party.requests), len(other.requests)) == (1, 2)
        await asyncio.to_thread(output, "discharge --fresh", bundle)
        assert (len(party.requests), len(other.requests)) == (2, 3)


@pytest.mark.filterwarnings("ignore:subprocess .* is still running")
async def test_discharge_opens_the_browser(party, folder, monkeypatch):
    browser = folder / "browser"
    browser.write_text('#!/bin/sh\necho "$1" > draft && mv draft opened\n')
    browser.chmod(0o700)
    monkeypatch.setenv("BROWSER", str(browser))
    party.answer(begin=interactive)

    await asyncio.to_thread(output, "discharge", mint(KEY, "id", party.ticket()).serialize())

    async with asyncio.timeout(60):
        while not (folder / "opened").exists():  # noqa: ASYNC110
            await asyncio.sleep(0.05)
    assert (folder / "opened").read_text() == f"{party.location}/user/1\n"


@pytest.mark.parametrize("answer", [interactive, lambda _: reply(poll_url="/poll/1")])
async def test_no_input_fails_before_any_wait(party, answer):
    party.answer(begin=answer)
    token = mint(KEY, "id", party.ticket()).serialize()

    result = await asyncio.to_thread(run, "discharge --no-input", token)

    assert (result.exit_code, result.stdout, len(party.requests)) == (1, "", 1)
    assert "needs a person" in result.stderr


async def test_a_file_that_holds_no_cookies_is_left_alone(party, folder):
    party.answer(begin=interactive)
    token = mint(KEY, "id", party.ticket()).serialize()

    result = await asyncio.to_thread(run, "discharge --no-browser --cookie-file key", token)

    assert result.exit_code == 0
    assert "Warning" in result.stderr
    assert (folder / "key").read_bytes() == KEY + b"\n"
