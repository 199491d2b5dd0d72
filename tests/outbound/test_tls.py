"""Private authorities count alike on every Python. 3.13 by itself refuses the plain one here."""

import asyncio
import ssl
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

import aiohttp
import pytest
from aiohttp import web
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from broker.config import Settings
from broker.mail import open_carrier
from broker.outbound.sessions import cause_of, open_session
from broker.outbound.tls import system_context
from broker.store.redis.url import parse_url
from tests.support.smtp import SmtpSink

PEM = serialization.Encoding.PEM


def certificate(name, key, signer, extension):
    now = datetime.now(UTC)
    issuer, subject = (x509.Name.from_rfc4514_string(f"CN={each}") for each in ("CA", name))
    made = x509.CertificateBuilder(
        issuer, subject, key.public_key(), 1, now - timedelta(1), now + timedelta(1)
    )
    return made.add_extension(extension, False).sign(signer, hashes.SHA256()).public_bytes(PEM)


@pytest.fixture
def serving(tmp_path):
    """A server's context. Its authority, in ca.pem, has no key usage and no key identifiers."""
    root, leaf = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))
    names = x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))])
    key = leaf.private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    is_authority = x509.BasicConstraints(True, None)
    (tmp_path / "ca.pem").write_bytes(certificate("CA", root, root, is_authority))
    (tmp_path / "leaf.pem").write_bytes(certificate("leaf", leaf, root, names) + key)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "leaf.pem")
    return context


async def test_smtp_accepts_a_plain_authority(serving, tmp_path):
    with SmtpSink(starttls=serving) as sink:
        settings = Settings(
            from_address="a@example.com", smtp_server=sink.address, smtp_ca_file=tmp_path / "ca.pem"
        )
        carrier = open_carrier(settings, None)
        assert "verified TLS" in await carrier.check()
        await carrier.close()


async def test_redis_accepts_a_plain_authority(serving, tmp_path, aiohttp_server):
    server = await aiohttp_server(web.Application(), ssl=serving)
    tls = parse_url(f"rediss://127.0.0.1?ssl_ca_certs={tmp_path}/ca.pem").tls

    _, writer = await asyncio.open_connection("127.0.0.1", server.port, ssl=tls)

    assert writer.get_extra_info("peercert")
    writer.close()


async def test_https_accepts_a_plain_authority_once_it_is_named(
    serving, tmp_path, aiohttp_server, monkeypatch
):
    url = (await aiohttp_server(web.Application(), ssl=serving)).make_url("/")
    async with await open_session() as http:
        with pytest.raises(aiohttp.ClientError) as raised:
            await http.get(url)
    assert "not trusted (unable to get local issuer" in cause_of(raised.value)

    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    monkeypatch.setattr("broker.outbound.sessions.system_context", system_context.__wrapped__)
    async with await open_session() as http, http.get(url) as reply:
        assert reply.status == 404
