"""The master secret, what it seals, and the keys that sign id_tokens."""

from broker.keys.keypairs import KeyPair
from broker.keys.master import anchor, load_secrets
from broker.keys.records import LastingTable, Seal, Table
from broker.keys.rotation import RotatingKeys
from broker.keys.secrets import Secrets, base64url, new_secret, same_secret
from broker.keys.signing import GATE_JWT, SigningKeys, has_manual_keys, open_signing_keys
from broker.keys.single_use import SingleUse

__all__ = [
    "GATE_JWT",
    "KeyPair",
    "LastingTable",
    "RotatingKeys",
    "Seal",
    "Secrets",
    "SigningKeys",
    "SingleUse",
    "Table",
    "anchor",
    "base64url",
    "has_manual_keys",
    "load_secrets",
    "new_secret",
    "open_signing_keys",
    "same_secret",
]
