"""A small internet on loopback: HTTPS hosts with made-up names, and providers that can misbehave.

Its resolver knows only the hosts that a test has made, and gives only loopback addresses.
"""

import asyncio
import functools
import secrets
import socket
import ssl
import time
from base64 import b64decode, b64encode, urlsafe_b64encode
from contextlib import AsyncExitStack, contextmanager
from hashlib import sha256
from ipaddress import ip_address
from urllib.parse import unquote_plus

import jwt
import pymacaroons
import pytest
import trustme
from aiohttp import web
from aiohttp.abc import AbstractResolver
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa
from yarl import URL

from broker.config import parse_settings
from broker.login.providers import ProviderFailed, open_providers
from broker.telemetry import Metrics

PUBLIC = "127.0.0.1"
"""Stands for the internet. Every other address, loopback included, counts as private."""
BROKER = "https://login.broker.dev"
CALLBACK = f"{BROKER}/callback"
DISCOVERY = "/.well-known/openid-configuration"
WEBFINGER = "/.well-known/webfinger"
CLIENT = {"client_id": "the-client", "client_secret": "a secret: 100% +/="}
ABSENT = object()
PATIENT = {f"{name}_timeout": 30 for name in ("webfinger", "oidc_config", "oidc_jwks", "discovery")}
"""Settings under which a busy machine does not look like a silent provider."""


@functools.cache
def private_key(name):
    if name.startswith("ES256"):
        return ec.generate_private_key(ec.SECP256R1())
    if name.startswith("EdDSA"):
        return ed25519.Ed25519PrivateKey.generate()
    return rsa.generate_private_key(65537, 1024 if name == "weak" else 2048)


def jwk(name, algorithm="RS256", **labels):
    public = private_key(name).public_key()
    numbers = jwt.get_algorithm_by_name(algorithm).to_jwk(public, as_dict=True)
    return without_absent({**numbers, "kid": name, "use": "sig", "alg": algorithm, **labels})


def without_absent(values):
    return {name: value for name, value in values.items() if value is not ABSENT}


@contextmanager
def fails(problem, match=None):
    with pytest.raises(ProviderFailed, match=match) as caught:
        yield caught
    assert caught.value.problem == problem


class Host:
    """Answers each path with a JSON value, or by a handler."""

    def __init__(self, name, address):
        self.name, self.address, self.url = name, address, f"https://{name}"
        self.paths, self.headers, self.requests = {}, {}, []

    def hits(self, path):
        return sum(request.path == path for request in self.requests)

    async def handle(self, request):
        self.requests.append(request)
        answer = self.paths.get(request.path)
        if answer is None:
            return web.Response(status=404, text="Not found")
        if callable(answer):
            return await answer(request)
        return web.json_response(answer, headers=self.headers)


def answer(status=200, **response):
    async def handle(request):
        return web.Response(status=status, **response)

    return handle


def redirect(location, status=302, headers=None):
    return answer(status, headers={"Location": location, **(headers or {})})


async def silence(request):
    await asyncio.Event().wait()


class Idp:
    """An OpenID provider that checks its client strictly, and signs whatever it is told to."""

    def __init__(self, net, host, path="", **metadata):
        self.net, self.host, self.issuer = net, host, host.url + path
        self.metadata = host.paths[path + DISCOVERY] = without_absent(
            {
                "issuer": self.issuer,
                "authorization_endpoint": f"{host.url}/authorize",
                "token_endpoint": f"{host.url}/token",
                "jwks_uri": f"{host.url}/keys",
                **metadata,
            }
        )
        self.keys, self.grants, self.redeemed = [jwk("first")], {}, []
        self.claims = {"iss": self.issuer, "sub": "1234", "email_verified": True}
        self.knows_secret = lambda secret: secret == CLIENT["client_secret"]
        host.paths |= {"/keys": {"keys": self.keys}, "/token": self._redeem}

    def signer(self, name="first", algorithm="RS256", **header):
        header = without_absent({"kid": name, **header})
        return lambda claims: jwt.encode(claims, private_key(name), algorithm, header)

    def authorize(self, url, sign=None, **claims):
        """The callback's parameters, once the person has logged in at this URL."""
        url, now = URL(str(url)), int(self.net.now)
        assert str(url.with_query(None)) == self.metadata["authorization_endpoint"]
        asked = url.query
        usual = {"aud": asked["client_id"], "nonce": asked["nonce"], "iat": now, "exp": now + 600}
        claims = {**usual, "email": asked["login_hint"], **self.claims, **claims}
        token = (sign or self.signer())(without_absent(claims))
        if asked["response_type"] == "id_token":
            return {"state": asked["state"], "id_token": token}
        code = secrets.token_urlsafe()
        self.grants[code] = asked, token
        return {"state": asked["state"], "code": code}

    async def _redeem(self, request):
        form = await request.post()
        self.redeemed.append((request.headers, form))
        client_id, secret = form.get("client_id"), form.get("client_secret")
        if basic := request.headers.get("Authorization"):
            pair = b64decode(basic.removeprefix("Basic ")).decode()
            client_id, secret = map(unquote_plus, pair.split(":"))
        if client_id != CLIENT["client_id"] or not self.knows_secret(secret):
            return web.json_response({"error": "invalid_client"}, status=401)
        asked, token = self.grants.pop(form["code"], ({}, None))
        challenge = urlsafe_b64encode(sha256(form["code_verifier"].encode()).digest()).rstrip(b"=")
        given = ("authorization_code", asked.get("redirect_uri"), asked.get("code_challenge"))
        if given != (form["grant_type"], form["redirect_uri"], challenge.decode()):
            return web.json_response({"error": "invalid_grant"}, status=400)
        return web.json_response({"id_token": token, "access_token": "the-access-token"})


class Net(AbstractResolver):
    def __init__(self, stack):
        self.now = time.time()
        self.metrics = Metrics()
        self.hosts, self.lookups, self.connections = {}, [], 0
        self._stack, self._authority = stack, trustme.CA()
        self.client_tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        self._authority.configure_trust(self.client_tls)
        self.seams = {"tls": self.client_tls, "is_public": lambda each: each == ip_address(PUBLIC)}

    async def start(self):
        server = web.Server(self._handle, handler_cancellation=True)
        runner = web.ServerRunner(server, shutdown_timeout=0.1)
        await runner.setup()
        self._stack.push_async_callback(runner.cleanup)
        self._tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self._tls.sni_callback = self._greet
        await web.TCPSite(runner, PUBLIC, 0, ssl_context=self._tls).start()
        self.port = runner.addresses[0][1]

    def host(self, name, address=PUBLIC):
        assert ip_address(address).is_loopback
        return self.hosts.setdefault(name, Host(name, address))

    def idp(self, name, path="", **metadata):
        return Idp(self, self.host(name), path, **metadata)

    def server_tls(self, name):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self._authority.issue_cert(name).configure_cert(context)
        return context

    async def providers(self, *, dev=False, seams=None, **values):
        usual = dict(PATIENT)
        if not dev:
            usual |= {"public_url": BROKER, "from_address": "login@broker.dev"}
            usual |= {"smtp_server": "127.0.0.1"}
        settings = parse_settings(usual | values, dev=dev)
        seams = self.seams if seams is None else seams
        opened = open_providers(settings, lambda: self.now, self.metrics, self, **seams)
        return await self._stack.enter_async_context(opened)

    async def resolve(self, host, port=0, family=socket.AF_INET):
        self.lookups.append(host)
        if host not in self.hosts:
            raise socket.gaierror(socket.EAI_NONAME, "no such host")
        place = {"host": self.hosts[host].address, "port": self.port if port == 443 else port}
        return [{"hostname": host, "family": socket.AF_INET, "proto": 0, "flags": 0, **place}]

    async def close(self):
        pass

    def _greet(self, connection, name, context):
        self.connections += 1
        connection.context = self.server_tls(name or PUBLIC)

    async def _handle(self, request):
        return await self.hosts[request.url.raw_host].handle(request)


@pytest.fixture
async def net():
    async with AsyncExitStack() as stack:
        made = Net(stack)
        await made.start()
        yield made


async def begin(providers, address, max_age=None):
    return await providers.begin(address, state="the-state", redirect_uri=CALLBACK, max_age=max_age)


async def log_in(providers, idp, address, /, max_age=None, **token):
    url, attempt = await begin(providers, address, max_age)
    return await providers.complete(attempt, idp.authorize(url, **token), typed=address)


async def asked_of(providers, address, max_age=None):
    url, _ = await begin(providers, address, max_age)
    return dict(URL(url).query)


class Holder:
    """Wants a discharge for a macaroon that pymacaroons makes and verifies."""

    def __init__(self, broker):
        self._url, self._http = broker.url, broker.visitor()

    async def ask(self, condition):
        """The URL that the person must visit."""
        key = secrets.token_bytes(32)
        wanted = {"caveat_key": b64encode(key).decode(), "condition": condition}
        ticket = (await self._http.post(f"{self._url}/tickets", json=wanted)).json["ticket"]
        self._macaroon = pymacaroons.Macaroon("files.test", "an id", "the root key")
        self._macaroon.add_third_party_caveat(self._url, key, ticket)
        begun = await self._http.post(f"{self._url}/.well-known/macfly/3p", json={"ticket": ticket})
        self._poll_url = begun.json["user_interactive"]["poll_url"]
        return begun.json["user_interactive"]["user_url"]

    async def is_discharged(self):
        poll = await self._http.get(self._poll_url, headers={"Prefer": "wait=0"})
        if poll.status == 202:
            return False
        discharge = pymacaroons.Macaroon.deserialize(poll.json["discharge"])
        verifier = pymacaroons.Verifier()
        verifier.satisfy_general(lambda caveat: caveat.startswith("time < "))
        bound = self._macaroon.prepare_for_request(discharge)
        return verifier.verify(self._macaroon, "the root key", [bound])
