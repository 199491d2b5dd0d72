import functools

import pytest

from broker.login.providers import open_providers
from tests.support.providers import CLIENT, PATIENT, net  # noqa: F401


@pytest.fixture
def idp(net):  # noqa: F811
    return net.idp("sso.corp.test")


@pytest.fixture
def corp(idp):
    return {"corp": {"issuer": idp.issuer, "domains": ["corp.test"], **CLIENT}}


@pytest.fixture
async def providers(net, corp):  # noqa: F811
    return await net.providers(providers=corp)


@pytest.fixture
def start(start_broker, net, monkeypatch):  # noqa: F811
    """Starts a whole broker whose internet is `net`."""
    monkeypatch.setattr("broker.app.open_providers", functools.partial(open_providers, **net.seams))
    return functools.partial(start_broker, resolver=net, **PATIENT)
