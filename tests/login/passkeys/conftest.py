import pytest

from tests.support.passkeys import Device, enrol


@pytest.fixture
async def broker(start_broker):
    return await start_broker(passkeys=True)


@pytest.fixture
async def device(broker):
    """One that holds a passkey of bob@example.com."""
    device = Device()
    await enrol(broker, broker.visitor(), device)
    return device
