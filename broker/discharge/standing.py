"""Whether a proof from earlier still counts."""

from broker.discharge.holder import Person
from broker.login import BY_MAIL, Logins


async def in_good_standing(logins: Logins, person: Person) -> bool:
    proof = person.proof
    # The operator may have made the provider `required` since.
    if proof.method == BY_MAIL and not logins.may_mail(proof.address):
        return False
    return not await logins.revocations.covers(proof.address, person.since)
