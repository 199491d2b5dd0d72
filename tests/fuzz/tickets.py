"""A holder who rewrites a sealed ticket gets a refusal, or the very same ticket."""

from broker.macaroons import age_ticket, box_ticket, fly_ticket
from tests.fuzz.third_party import LOCATION, SECRETS, SHARED_KEY, TICKETS, opened

KEY, CONDITION = b"k" * 32, "user=bob@example.com"
SEEDS = [
    *(
        box_ticket(LOCATION, TICKETS.public_key, CONDITION, key=KEY, version=version).id
        for version in (1, 2, 3)
    ),
    age_ticket(LOCATION, TICKETS.age_recipient, CONDITION, key=KEY).id,
    fly_ticket(LOCATION, SHARED_KEY, CONDITION, key=KEY).id,
    TICKETS.register(KEY, CONDITION, None).encode(),
]
IDENTITY = opened(SEEDS[0]).identity(SECRETS)


def check(data):
    ticket = opened(data)
    assert ticket is None or ticket.identity(SECRETS) == IDENTITY
    return ticket is not None
