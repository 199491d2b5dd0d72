"""Apache with Debian's mod_auth_openidc."""

import os
import pwd
import tempfile
from contextlib import asynccontextmanager
from pathlib import Path

import pytest
from yarl import URL

from tests.support.tools import free_port, missing, program
from tests.support.websites import SERVICE_SECRET, follow, log_in_at, serving

MODULES = Path("/usr/lib/apache2/modules")
NEEDED = ["mpm_prefork", "authn_core", "authz_core", "authz_user", "headers", "auth_openidc"]
FILES = {"secret": SERVICE_SECRET, "redirect_uris": ["http://127.0.0.1/callback"]}

CONFIG = """
ServerName 127.0.0.1
Listen 127.0.0.1:{port}
PidFile apache.pid
ErrorLog "|/bin/cat"
DocumentRoot .
StartServers 2
MinSpareServers 1
KeepAlive Off

OIDCProviderMetadataURL {issuer}/.well-known/openid-configuration
OIDCRedirectURI http://127.0.0.1:{port}/callback
OIDCCryptoPassphrase only-for-tests
OIDCScope "openid email"
OIDCPKCEMethod S256
OIDCRemoteUserClaim email

<Location />
    AuthType openid-connect
    Require valid-user
    Header set X-User "expr=%{{REMOTE_USER}}"
</Location>
"""
CLIENTS = {
    "unregistered": "OIDCClientID http://127.0.0.1:{port}\nOIDCClientSecret unused",
    "basic": 'OIDCClientID files\nOIDCClientSecret "{secret}"',
    "jwt by form post": 'OIDCClientID files\nOIDCClientSecret "{secret}"\n'
    "OIDCProviderTokenEndpointAuth client_secret_jwt\nOIDCResponseMode form_post",
}


@asynccontextmanager
async def apache(issuer, client, *, privileged=True):
    """Root hands the workers to `nobody`; unless `privileged`, it starts Apache as `nobody` too."""
    executable, port = program("apache2"), free_port()
    if not (MODULES / "mod_auth_openidc.so").exists():
        missing("libapache2-mod-auth-openidc is not installed")
    lines = [f"LoadModule {name}_module {MODULES}/mod_{name}.so" for name in NEEDED]
    lines.append((CONFIG + CLIENTS[client]).format(port=port, issuer=issuer, secret=SERVICE_SECRET))
    options = {}
    # Not tmp_path, which only its owner may enter.
    with tempfile.TemporaryDirectory(prefix="broker-apache-") as folder:
        if os.geteuid() == 0:
            nobody = pwd.getpwnam("nobody")
            os.chown(folder, nobody.pw_uid, nobody.pw_gid)
            lines += [f"User #{nobody.pw_uid}", f"Group #{nobody.pw_gid}"]
            if not privileged:
                options = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
        for name, text in ("apache.conf", "\n".join(lines)), ("page", "members only"):
            Path(folder, name).write_text(text + "\n")
            Path(folder, name).chmod(0o644)
        command = [executable, "-d", folder, "-f", "apache.conf", "-DFOREGROUND"]
        async with serving(command, port, cwd=folder, **options) as url:
            yield url


@pytest.mark.parametrize(
    ("client", "privileged"), [("unregistered", True), ("basic", False), ("jwt by form post", True)]
)
async def test_apache_guards_a_page_and_logs_out(start_broker, client, privileged):
    broker = await start_broker(services={"files": FILES})
    bob = broker.visitor(Accept="text/html")
    async with apache(broker.issuer, client, privileged=privileged) as site:
        page = await log_in_at(broker, bob, f"{site}/page")
        assert (page.status, page.text) == (200, "members only")
        assert page.headers["X-User"] == "bob@example.com"

        leaving = await bob.get(URL(f"{site}/callback").with_query(logout=f"{site}/bye"))
        left = await follow(bob, leaving)
        again = await follow(bob, await bob.get(f"{site}/page"))

    assert left.headers.get("Location") == f"{site}/bye#"
    assert again.asks_for("email")
