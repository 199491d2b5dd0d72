"""What a client says of itself is read or refused, and its codes go only where the page says."""

import ada_url

from broker.config import Settings, is_loopback
from broker.keys import Secrets
from broker.oidc.clients.declared import Registrations, check_declared_client
from broker.oidc.endpoints.registration import read_declaration
from broker.web import Refusal

SEEDS = [
    b'{"redirect_uris":["https://agent.test/cb?a=b"],"client_name":"A \\u202e\\n helper"}',
    b'{"redirect_uris":["http://127.0.0.1:8000/","http://[::1]","http://localhost?x"]}',
    b'{"redirect_uris":["app.example:/cb","editor://agent/cb"],"logo_uri":{"a":[1]}}',
]
SETTINGS = Settings(public_url="https://broker.test")
REGISTRATIONS = Registrations(Secrets(["a secret"]))


def check(data):
    try:
        said = read_declaration(data)
        client_id = REGISTRATIONS.client_id(said)
        kept = REGISTRATIONS.read(client_id)
        clients = [check_declared_client(SETTINGS, client_id, kept, u) for u in said.redirect_uris]
    except Refusal as refusal:
        assert refusal.status == 400
        return False
    for client in clients:
        uri, name = client.redirect_uri, client.declared_name
        assert name.isprintable() and len(name) <= 60
        assert uri.isascii() and uri.isprintable() and "#" not in uri
        if client.has_private_scheme:
            assert uri.startswith(client.origin)
            assert client.origin not in ("http:", "https:", "javascript:", "data:", "file:")
        else:
            url = ada_url.URL(uri)
            assert url.origin == client.origin
            assert url.protocol == "https:" or is_loopback(url.hostname)
    return True
