import base64
import json
import pickle
import subprocess
import sys

import pytest
from macaroonbakery import bakery, checkers

from broker.macaroons import (
    FLY,
    MACK,
    FormatError,
    MacaroonError,
    Ticket,
    VerificationError,
    bind,
    mint,
    parse,
    parse_bundle,
    verify,
)

KEY = b"k" * 32
TICKET = Ticket("https://third.example", b"\xff\x00ticket", b"d" * 32)
SIGNATURE = b"\x06\x20" + bytes(32)
V1_HEAD = b"000flocation x\n0011identifier i\n"
V1_TAIL = b"002fsignature " + bytes(32) + b"\n"
S64 = base64.b64encode(bytes(32)).decode()


def bundle_of(format):
    root = mint(KEY, "id", "a = 1", TICKET, location="here", format=format)
    return bind(root, mint(TICKET.key, TICKET.id, "b = 2", format=format))


def test_parsing_detects_the_format(format):
    root = bundle_of(format).root

    for form in (root.serialize(), root.serialize().encode(), root.to_bytes()):
        assert parse(form) == root
        assert parse(form).format == format


def test_a_bundle_survives_as_text_and_as_a_header(format):
    bundle = bundle_of(format)

    assert bundle.authorization().split()[0] == ("FlyV1" if format == "fly" else "Bearer")
    assert parse_bundle(bundle.serialize()) == bundle
    assert parse_bundle(f" {bundle.authorization().replace('Bearer', 'bearer')}\n") == bundle


@pytest.mark.parametrize("encode", [base64.b64encode, base64.urlsafe_b64encode, base64.encodebytes])
def test_either_base64_alphabet_is_read_padded_or_not(encode):
    macaroon = mint(KEY, b"\xff\xfe\xfb" * 30, "ab")
    text = encode(macaroon.to_bytes()).decode()

    assert parse(text) == parse(text.rstrip("=\n")) == macaroon


def test_bundles_are_read_as_other_libraries_write_them():
    bundle = bundle_of("v2")
    macaroons = (bundle.root, *bundle.discharges)
    array = f"[{bundle.serialize('v2j')}]"

    assert parse_bundle(array) == bundle
    assert parse_bundle(base64.b64encode(array.encode())) == bundle
    assert parse_bundle(b"".join(each.to_bytes("v2") for each in macaroons)) == bundle
    assert parse_bundle(b"".join(each.to_bytes("v1") for each in macaroons)) == bundle
    assert parse_bundle(f"{macaroons[0].serialize('v1')}, {macaroons[1].serialize()}") == bundle


@pytest.mark.parametrize("size", [1, 4, 15, 16])
def test_a_mack_bundle_of_any_size_is_read_without_its_prefix(size):
    macaroon = mint(KEY, "id", "a", format="mack")
    bundle = bind(*[macaroon] * size)
    text = bundle.serialize().removeprefix("mack.v1.")

    assert parse_bundle(text) == parse_bundle(base64.b64decode(text)) == bundle


def test_v1_json_is_read():
    macaroon = mint(KEY, "id", "a = 1", Ticket("there", b"ticket", KEY), location="here")
    vid = base64.urlsafe_b64encode(macaroon.caveats[1].verification_id).decode()
    caveats = [{"cid": "a = 1"}, {"cid": "ticket", "vid": vid, "cl": "there"}]
    fields = {"location": "here", "identifier": "id", "signature": macaroon.signature.hex()}

    assert parse(json.dumps({**fields, "caveats": caveats})) == macaroon


def test_hex_is_read(format):
    root = bundle_of(format).root
    text = root.to_bytes().hex()

    for form in (text, text.upper(), f"{text[:60]}\r\n{text[60:]}\r\n", f"Bearer {text}"):
        assert parse(form) == root
    with pytest.raises(FormatError, match="cut short"):
        parse(text[:-1])


@pytest.mark.parametrize("form", ["\ufeff{}\r\n", "Authorization: Bearer {}", "pypi-{}"])
def test_what_ordinarily_stands_before_a_token_is_skipped(form):
    root = bundle_of("v2").root

    assert parse(form.format(root.serialize())) == root


def test_json_may_hold_nulls_and_an_encoded_location():
    root = bundle_of("v2j").root
    fields = json.loads(root.serialize())
    nulls = dict.fromkeys(["i", "i64", "l", "l64", "v", "v64"])
    fields |= {"l": None, "l64": "aGVyZQ==", "s": None, "c": [nulls | c for c in fields["c"]]}

    assert parse(json.dumps(fields)) == root


def test_a_bakery_macaroon_of_version_3_is_read():
    made = bakery.Macaroon(KEY, b"id", "here", namespace=checkers.Checker().namespace())
    made.add_caveat(checkers.Caveat("a = 1"))

    assert json.loads(made.serialize_json())["v"] == 3
    verify(made.serialize_json(), KEY).clear("a = 1")


def test_macks_scheme_travels_in_standard_formats_if_the_reader_names_it():
    text = bundle_of("mack").serialize("v2")

    verify(text, KEY, scheme=MACK).clear("a = 1", "b = 2")
    with pytest.raises(VerificationError):
        verify(text, KEY)


@pytest.mark.parametrize(
    ("source", "target"),
    [("v2", "fly"), ("v2", "mack"), ("fly", "v2"), ("fly", "mack"), ("mack", "fly")],
)
def test_a_conversion_that_needs_the_key_is_refused(source, target):
    with pytest.raises(FormatError, match="signed again"):
        bundle_of(source).root.serialize(target)


def test_a_field_too_long_for_v1_is_refused():
    with pytest.raises(FormatError, match="use V2"):
        mint(KEY, "id", "x" * 70_000).serialize("v1")


def test_parse_wants_exactly_one_macaroon(format):
    with pytest.raises(FormatError, match="found 2"):
        parse(bundle_of(format).serialize())


def test_families_do_not_mix():
    with pytest.raises(FormatError, match="cannot share"):
        parse_bundle(f"{bundle_of('v2').serialize()},{bundle_of('fly').serialize()}")
    with pytest.raises(FormatError, match="not a Fly token"):
        parse(bundle_of("v2").root.serialize(), scheme=FLY)


def test_every_truncation_is_a_format_error(format):
    whole = bundle_of(format).root.to_bytes()

    for size in range(len(whole)):
        with pytest.raises(FormatError):
            parse(whole[:size])


@pytest.mark.parametrize(
    ("token", "cause"),
    [
        ("", "empty"),
        (",", "empty"),
        ("[]", "no macaroon"),
        ("FlyV1 fo1_abc", "no macaroon"),
        ("not base64!", "not base64"),
        ("\ud800", "Unicode"),
        ("aGVsbG8", "not a macaroon"),
        (b"\x02\x02\x01i\x00\x00" + SIGNATURE + b"!", "stray bytes"),
        (b"\x02\x02\x01i\x00\x00\x06\x01s", "32 bytes"),
        (b"\x02\x02\x01i\x01\x01l\x00\x00" + SIGNATURE, "out of order"),
        (b"\x02\x02\x01i\x04\x01v\x00\x00" + SIGNATURE, "out of order"),
        (b"\x02\x01\x01\xff\x02\x01i\x00\x00" + SIGNATURE, "UTF-8"),
        (b"\x02\x02\x01i\x00\x01\x01l\x02\x01c\x00\x00" + SIGNATURE, "has a location"),
        (b"\x02\x02" + b"\xff" * 50, "cut short"),
        (V1_HEAD + b"000avid v\n" + V1_TAIL, "out of order"),
        (V1_HEAD + b"0000cid c\n" + V1_TAIL, "malformed"),
        (V1_HEAD + b"-001cid c\n" + V1_TAIL, "malformed"),
        (json.dumps({"i": "a", "i64": "YQ", "s64": S64}), "both"),
        (json.dumps({"v": 3, "i": "a", "s64": S64}), "malformed"),
        (json.dumps({"i": "a", "s64": S64, "caveats": [{"cid": "dropped"}]}), "malformed"),
        (json.dumps({"identifier": "a", "signature": "zz"}), "hexadecimal"),
        pytest.param("[" * 100_000, "malformed", id="deep JSON"),
        pytest.param(b"\x94" * 100_000, "malformed", id="deep msgpack"),
        (b"\x94\x90\xa0\xdd\xff\xff\xff\xff", "malformed"),
    ],
)
def test_a_malformed_token_is_refused_with_its_cause(token, cause):
    with pytest.raises(FormatError, match=cause):
        parse_bundle(token)


def test_a_macaroon_is_an_immutable_value(format):
    macaroon = mint(KEY, "id", "a = 1", format=format)
    before = macaroon.serialize()

    assert macaroon.attenuate("b = 2") != macaroon
    assert macaroon.serialize() == before
    assert len({macaroon, parse(before), pickle.loads(pickle.dumps(macaroon))}) == 1
    with pytest.raises(AttributeError):
        macaroon.caveats = ()


def test_printing_shows_no_secret(format):
    bundle = bundle_of(format)
    shown = (
        f"{bundle!r} {bundle.root} {TICKET!r} {verify(bundle, KEY, scheme=bundle.root.scheme)!r}"
    )

    for secret in (bundle.root.signature, TICKET.key, KEY):
        assert repr(secret)[2:-1] not in shown
        assert secret.hex() not in shown


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ((KEY, "id"), {}, "no caveat"),
        ((b"", "id", "a"), {}, "key is empty"),
        ((KEY, "", "a"), {}, "identifier is empty"),
        ((KEY, "id", ""), {}, "cannot be empty"),
        ((KEY, "id", Ticket("there", b"t", b"")), {}, "key is empty"),
        ((KEY, "id", "a"), {"format": "v9"}, "one of v1"),
        ((KEY, "id", b"\xff"), {"format": "fly"}, "only text"),
    ],
)
def test_minting_refuses_mistakes(arguments, options, cause):
    with pytest.raises(MacaroonError, match=cause):
        mint(*arguments, **options)


def test_importing_loads_no_server_and_no_cipher():
    script = "import sys, broker.macaroons; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout

    assert "broker.macaroons" in loaded.split()
    assert not {"aiohttp", "asyncio", "redis", "nacl", "pyrage"} & set(loaded.split())
