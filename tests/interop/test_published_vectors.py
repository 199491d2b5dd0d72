"""Values that Fly's and Mack's Go libraries computed, as their authors published them.

Fly's are from test/vectors.json in superfly/macaroon-elixir; the key is that file's test key.
Mack's are from testdata/traces in justenwalker/mack.
"""

import base64

import pytest

from broker.macaroons import (
    MACK,
    Caveat,
    FlyCaveat,
    Macaroon,
    VerificationError,
    bind,
    mint,
    parse,
    parse_bundle,
    verify,
)

FLY_KEY = base64.b64decode("WBnB6qAvYIliudiPYX5UOqZCVINCG2gxnVD+cRBacPU=")
FLY_HEAD = (
    "fm2_lJPEEC/Apz4NsovS0QyO2mwOwP7EEFkYhqzCDpgZIroxye8s9R/C2SA0ZjlkMTYwYmZlNzFlMTU3N2JmNTZmODll"
    "NGM0YjZmNZ"
)
FLY_BARE = FLY_HEAD + "DEIBO4TxvCxNAQV8XB/diLnklutMVJEOvO8aTVN8K9J1gX"
FLY_ATTENUATED = [
    (8, [123], "IIkXvEILomU9rcJOUDd3b2SVsYDotOSLv7K40uQ7K6zSs08yJ5"),
    (19, "123", "ITozEyM8Qg0LTDDqrRQllhZYtZwB3s6Aa0WKX221OzzoBi1q2HVBI="),
    (2**48 + 1, -123, "LPAAEAAAAAAAHQhcQgCa1jggOEstdSNsEu0tFY9uep6FuEcYw43OORJ8RlM2A="),
    (2**48 + 3, b"\1\2\3", "LPAAEAAAAAAAPEAwECA8QgkFVhrvy3jih0ErNEqcWh0O2lDjUrpyeJX+M9ld0YnbE="),
    (2**48 + 5, {123: 31}, "LPAAEAAAAAAAWBex/EIKYrg78wv3RN69N3cbcqLU1vcM1bW93sEhhqqyGuOtXi"),
]
FLY_WITH_THIRD_PARTIES = (
    f"FlyV1 {FLY_HEAD}"
    "QLk6pkaXNjaGFyZ2VkxDxuZXoq25BuU5K7NgPicMFJ87qssKm4gz10xN4kuCYj48Uxtn1ckl2J5vp3WfMafA9nq6wR/y"
    "bA0+4lsH7EQF8fls10VRx66LN9hUY2eAAljjW3hCVJzKVPIOGaiHpvLOyCaMiX1+XJKrIRGwXpMrgtWWQATucGnzeUQn"
    "CT26cLk6x1bmRpc2NoYXJnZWTEPChzmLl9UG7v22ZILXTuKjiqEDF6VS4yCb61CgWP9v4tn0K2JF9DkdVxE+yvQo9ciA"
    "lsVguJEjNLbP4ezMRAKrRh2fVaomTl+cUfavNnpuSzpH+TlKy4fBWa2yEv7vZXC2V6P5vb5Dd5l7CNTRtSwdEiXyLG+9"
    "aJ9mZBw5VyjcQgRyeZQI3hNjxa6e5ufllfLXQgeUDzA/RtdFh0EzQqjG4=,fm2_lJPEQF8fls10VRx66LN9hUY2eAAlj"
    "jW3hCVJzKVPIOGaiHpvLOyCaMiX1+XJKrIRGwXpMrgtWWQATucGnzeUQnCT26fEEBSkvccqCtvuuAX6k70Gk9zDqmRpc"
    "2NoYXJnZWSQxCAj5zcif9vg56NbcngRMHZVdzDtntnmOLc+mPTWfCBoqA=="
)


@pytest.mark.parametrize(("type", "value", "tail"), FLY_ATTENUATED)
def test_we_verify_flys_tokens_and_attenuate_to_the_same_bytes(type, value, tail):
    caveat = FlyCaveat.of(type, value)

    verify(FLY_HEAD + tail, FLY_KEY).clear(caveat)
    assert parse(FLY_BARE).attenuate(caveat).serialize() == FLY_HEAD + tail


def test_we_verify_flys_proof_and_miss_the_one_that_is_absent():
    bundle = parse_bundle(FLY_WITH_THIRD_PARTIES)

    assert bundle.authorization() == FLY_WITH_THIRD_PARTIES
    assert [each.location for each in bundle.root.caveats] == ["discharged", "undischarged"]
    assert bundle.discharges[0].proof
    # Caveats are followed in order, so the first one's proof has passed by now.
    with pytest.raises(VerificationError, match="'undischarged' is missing"):
        verify(bundle, FLY_KEY)


def test_we_follow_macks_trace():
    key, caveat_key = bytes(range(1, 9)) * 4, (bytes(range(2, 9)) + b"\1") * 4
    sealed_key = bytes.fromhex(
        "7f8a56d8b5fb1f038ffbfce7715b6cf372318712052f748d9688950d07afe4a1"
        "def85f8a33ee8718582fc523dbf1a196a9e7f8a7b8f8c88cd83fa41b"
    )
    third = Caveat(b"{cK,userid == foo}", sealed_key, "there")
    caveats = (Caveat(b"a > 1"), Caveat(b"b > 2"), third, Caveat(b"user = foo"))
    signature = bytes.fromhex("f8c8a4fc7f9dfab1c5a10d1bdc747bc95d5f16c359b175b4ffd25ea1b2707ffb")
    root = Macaroon(b"hello", "", caveats, signature, "mack", MACK)

    discharge = mint(caveat_key, third.id, format="mack", unrestricted=True)

    assert discharge.signature.hex().startswith("4ec371d54f699dc7f8ac3f58ca5db70d")
    verify(bind(root, discharge), key).clear("a > 1", "b > 2", "user = foo")
