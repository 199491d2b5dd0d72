import pytest


@pytest.fixture(params=["v1", "v2", "v2j", "fly", "mack"])
def format(request):
    return request.param
