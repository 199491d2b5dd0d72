"""Whether a proof counts now. All that remembers one asks here before it acts on it."""

from msgspec.structs import replace

from broker.address import domain_of
from broker.clock import Clock
from broker.login.domains import DomainPolicy
from broker.login.proof import BY_MAIL, BY_PASSKEY, Proof
from broker.login.providers import Providers
from broker.login.revocations import Revocations

_MAX_CLOCK_SKEW = 3600


class Standing:
    def __init__(
        self,
        domains: DomainPolicy,
        providers: Providers,
        revocations: Revocations,
        clock: Clock,
        *,
        passkeys: bool,
    ) -> None:
        self._domains = domains
        self._providers = providers
        self._revocations = revocations
        self._clock = clock
        self._passkeys = passkeys

    def admits(self, proof: Proof) -> bool:
        return self.allows(proof.address, proof.method)

    def allows(self, address: str, method: str) -> bool:
        """Whether the present settings let this address be proven in this way."""
        if self._domains.blocks(domain_of(address)):
            return False
        # Whoever reads the mailbox can add a passkey, so it counts only where a mail would.
        by_passkey = self._passkeys and method == BY_PASSKEY
        return self._providers.allows(address, BY_MAIL if by_passkey else method)

    async def accept(self, proof: Proof) -> Proof:
        """Stamp a proof that was just made, so that every later revocation ends it."""
        return replace(proof, generation=await self._revocations.generation(proof.address))

    async def holds(self, proof: Proof, since: float) -> bool:
        """Whether a proof that the broker accepted at `since` is still admitted, and unrevoked."""
        return await self.upheld(proof, since) is not None

    async def upheld(self, proof: Proof, since: float) -> Proof | None:
        """The proof if it `holds`. One from version 1 gains its stamp here."""
        record = await self._revocations.record(proof.address)
        # Lifetimes count from `since`, so a clock that ran ahead would have stretched them all.
        if since > self._clock() + _MAX_CLOCK_SKEW:
            return None
        if not self.admits(proof) or record.ends(proof, since):
            return None
        return replace(proof, generation=record.generation)
