"""A normal address stays as it is, and a mail parser and a browser read it as we do."""

from email.utils import getaddresses

import ada_url

from broker.address import (
    InvalidAddress,
    domain_of,
    normalize_address,
    normalize_domain,
    read_address,
)
from tests.fuzz import as_text

SEEDS = [
    each.encode()
    for each in (
        "Bob.Smith+tag@Example.COM",
        "İıẞΣ@straße.ΒΌΛΟΣ.example",
        "a@xn--bcher-kva.example",
        "o'neil!#$%&*/=?^_`{|}~-@ｅｘａｍｐｌｅ。co\u00adm",
        "用户@例え.テスト",
        "a@א1.1_a.0xg",
    )
]


def check(data):
    # Few random bytes are UTF-8, but nearly all are UTF-16.
    for part in (as_text(data), data.decode("utf-16-le", errors="ignore")):
        _check(f"{part}@example.com")
        _check(f"a@{part}.example")
        _check(f"a@example.{part}")
    return _check(as_text(data))


def _check(text):
    _check_result(lambda: read_address(text, insist=True))
    return _check_result(lambda: normalize_address(text))


def _check_result(read):
    try:
        address = read()
    except InvalidAddress:
        return False
    domain = domain_of(address)
    assert normalize_address(address) == address
    assert normalize_domain(domain) == domain
    assert address.isprintable()
    assert len(address.encode()) <= 254
    assert getaddresses([address]) == [("", address)]
    url = ada_url.URL(f"https://{domain}/")
    assert (url.hostname, url.host_type) == (domain, ada_url.HostType.DEFAULT)
    return True
