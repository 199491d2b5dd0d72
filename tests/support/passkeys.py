"""A passkey device in software, for a `Visitor`. Chromium's own is in the browser tests.

broker, device = await start_broker(passkeys=True), Device()
await enrol(broker, broker.visitor(), device)
answer = (await use(visitor, address_page, device)).answer
"""

import hashlib
import html
import json
import os
import re
from base64 import urlsafe_b64decode
from urllib.parse import urlsplit

import cbor2
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec

from broker.keys import base64url

PRESENT, VERIFIED, SYNCABLE, SYNCED, NEW_KEY, EXTENSIONS = 0x01, 0x04, 0x08, 0x10, 0x40, 0x80


class Device:
    """It holds one passkey. Change `flags`, `count`, `step` or `origin` to change its answers."""

    def __init__(self, *, step=1, flags=PRESENT | VERIFIED):
        self.key = ec.generate_private_key(ec.SECP256R1())
        self.id, self.handle = os.urandom(16), None
        self.count, self.step, self.flags, self.origin = 0, step, flags, None
        self.extensions = None

    def dumps(self):
        private_key = f"{self.key.private_numbers().private_value:x}"
        return {"id": self.id.hex(), "handle": self.handle, "private_key": private_key}

    @classmethod
    def loads(cls, saved):
        self = cls()
        self.key = ec.derive_private_key(int(saved["private_key"], 16), ec.SECP256R1())
        self.id, self.handle = bytes.fromhex(saved["id"]), saved["handle"]
        return self

    def create(self, page):
        options, point = options_of(page), self.key.public_key().public_numbers()
        self.handle = options["user"]["id"]
        key = {1: 2, 3: -7, -1: 1, -2: point.x.to_bytes(32), -3: point.y.to_bytes(32)}
        attested = bytes(16) + len(self.id).to_bytes(2) + self.id + cbor2.dumps(key)
        data = self._data(options["rp"]["id"], attested)
        return self._credential(
            clientDataJSON=self._client_data(page, "webauthn.create"),
            attestationObject=cbor2.dumps({"fmt": "none", "attStmt": {}, "authData": data}),
        )

    def sign(self, page):
        self.count += self.step
        client, data = self._client_data(page, "webauthn.get"), self._data(options_of(page)["rpId"])
        signature = self.key.sign(data + hashlib.sha256(client).digest(), ec.ECDSA(hashes.SHA256()))
        return self._credential(
            clientDataJSON=client,
            authenticatorData=data,
            signature=signature,
            userHandle=urlsafe_b64decode((self.handle or "") + "=="),
        )

    def _data(self, host, attested=b""):
        extensions = cbor2.dumps(self.extensions) if self.extensions else b""
        flags = self.flags | (NEW_KEY if attested else 0) | (EXTENSIONS if extensions else 0)
        digest = hashlib.sha256(host.encode()).digest()
        return digest + bytes([flags]) + self.count.to_bytes(4) + attested + extensions

    def _client_data(self, page, type):
        origin = self.origin or "{}://{}".format(*urlsplit(form_of(page).action))
        challenge = options_of(page)["challenge"]
        return json.dumps({"type": type, "challenge": challenge, "origin": origin}).encode()

    def _credential(self, **response):
        encoded = {name: base64url(value) for name, value in response.items() if value}
        id = base64url(self.id)
        return json.dumps({"id": id, "rawId": id, "type": "public-key", "response": encoded})


def options_of(page):
    return json.loads(html.unescape(re.search(r'data-passkey="([^"]+)"', page.body)[1]))


def form_of(page):
    forms = [form for form in page.forms if "credential" in form.fields]
    assert forms, (page.status, page.text)
    return forms[0]


async def send(visitor, page, credential, **options):
    form = form_of(page)
    return await visitor.post(form.action, form.fields | {"credential": credential}, **options)


async def use(visitor, page, device):
    return await send(visitor, page, device.sign(page))


async def asked_to_add(broker, visitor, address="bob@example.com", **params):
    """The page that follows the code, with the box ticked."""
    page, mail = await broker.begin(visitor, address, prompt="login", **params)
    return await visitor.submit(page, code=mail.code, passkey="on")


async def enrol(broker, visitor, device, address="bob@example.com"):
    """A whole login that adds the device's passkey; return the notice."""
    page = await asked_to_add(broker, visitor, address)
    done = await send(visitor, page, device.create(page))
    assert "id_token" in done.answer, (done.status, done.text)
    return await broker.smtp.next_mail()


async def signs_in(broker, device):
    """Whether the passkey alone completes a login in a new browser."""
    visitor = broker.visitor()
    return "id_token" in (await use(visitor, await visitor.get(broker.auth_url()), device)).answer
