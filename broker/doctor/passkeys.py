"""Whether browsers will make and use passkeys for this broker."""

from urllib.parse import urlsplit

from broker.config import Settings, passkey_obstacle
from broker.doctor.findings import Findings, failed, passed


async def check_passkeys(settings: Settings) -> Findings:
    if not settings.passkeys:
        return
    if obstacle := passkey_obstacle(settings.public_url):
        remedy = "give public_url a host name and https, or set passkeys = false"
        yield failed("passkeys", f"browsers refuse them at public_url: {obstacle}", remedy)
    else:
        host = urlsplit(settings.public_url).hostname
        yield passed("passkeys", f"they belong to {host}, and will work under no other host name")
