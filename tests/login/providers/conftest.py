import pytest

from tests.support.providers import CLIENT, net  # noqa: F401


@pytest.fixture
def idp(net):  # noqa: F811
    return net.idp("sso.corp.test")


@pytest.fixture
def corp(idp):
    return {"corp": {"issuer": idp.issuer, "domains": ["corp.test"], **CLIENT}}


@pytest.fixture
async def providers(net, corp):  # noqa: F811
    return await net.providers(providers=corp)
