"""Large libraries that many brokers never use. Each is loaded when it is first needed.

An import takes up to 0.1 s, so it happens in a thread. After `await load(…)`, a function's own
`import` of those modules costs nothing.
"""

import asyncio
import importlib

AUTHLIB = ("authlib.oauth2.rfc6749.parameters", "authlib.oauth2.rfc7636", "authlib.oidc.core")
DNSPYTHON = ("dns.asyncresolver", "dns.resolver")
WEBAUTHN = ("webauthn",)

# Not `sys.modules`, which also lists a module that another thread is still loading.
_loaded: set[str] = set()


async def load(modules: tuple[str, ...]) -> None:
    for name in modules:
        if name not in _loaded:
            await asyncio.to_thread(importlib.import_module, name)
            _loaded.add(name)
