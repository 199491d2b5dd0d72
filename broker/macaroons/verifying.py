"""The first phase: checking every signature of a bundle."""

import hmac

from .bundle import Bundle, parse_bundle
from .caveat import ATTESTATIONS, BIND_TO_PARENT, Caveat, as_fly
from .clearing import Chain, Verified
from .errors import FormatError, VerificationError, quoted
from .limits import MAX_NESTING, check_caveat_count
from .macaroon import Macaroon, checked_key
from .schemes import FLY, STANDARD, Scheme, close_proof, fly_binding
from .wire import from_msgpack


def verify(
    token: Bundle | Macaroon | str | bytes, key: str | bytes, *, scheme: Scheme = STANDARD
) -> Verified:
    """Check the signatures, or raise VerificationError. Nothing is allowed until `clear`.

    `scheme` is the one that the key mints with. A token of any other is refused.
    """
    if isinstance(token, Macaroon):
        token = Bundle(token)
    elif not isinstance(token, Bundle):
        token = parse_bundle(token, scheme=scheme)
    root, root_key = token.root, checked_key(key)
    # Never the token's choice: in Mack's scheme, any HMAC by the key is a macaroon with no caveat.
    if root.scheme is not scheme:
        raise VerificationError(
            f"the macaroon's scheme is {root.scheme.name}, but the verifier's is {scheme.name}"
        )
    walk = _Walk(token)
    walk.visit(root, walk.signatures(root, root.scheme.derive(root_key), is_root=True), 0)
    # A Fly header is a wallet, which may hold tokens for other services.
    if walk.unused and root.scheme is not FLY:
        raise VerificationError("a discharge belongs to no caveat")
    return Verified(root, root_key, walk.caveats, walk.discharged, walk.chains)


class _Walk:
    """Visits each macaroon at most once, so that a cycle or a second use finds nothing."""

    def __init__(self, bundle: Bundle) -> None:
        self.root = bundle.root
        self.scheme = bundle.root.scheme
        self.unused = dict(enumerate(bundle.discharges))
        self.caveats: list[Caveat] = []
        self.discharged: list[tuple[bytes, Macaroon]] = []  # The root's, each with its key.
        self.chains: list[Chain] = []
        self.ancestors: set[bytes] = set()

    def visit(self, macaroon: Macaroon, signatures: list[bytes], depth: int) -> None:
        """Gather the caveats of a macaroon whose signature is right, and follow its discharges."""
        self.chains.append((macaroon, signatures))
        if self.scheme is FLY:
            if depth == 0:
                self.ancestors = set(map(fly_binding, signatures))
            self.caveats += self._fly_caveats(macaroon, depth)
        else:
            self.caveats += [each for each in macaroon.caveats if not each.verification_id]
        for at, caveat in enumerate(macaroon.caveats):
            if caveat.verification_id:
                self._discharge(caveat, signatures[at], depth)

    def signatures(self, macaroon: Macaroon, key: bytes, *, is_root: bool) -> list[bytes]:
        """The signature before each caveat and after the last, if the chain ends as it must."""
        check_caveat_count(len(macaroon.caveats))
        chain = self.scheme.chain
        signature = self.scheme.mac(key, macaroon.nonce or macaroon.identifier)
        signatures = [signature]
        for caveat in macaroon.caveats:
            signature = chain(signature, caveat)
            signatures.append(signature)
        if macaroon.proof:
            signature = close_proof(signature)
        expected = signature if is_root else self.scheme.bind(self.root.signature, signature)
        if hmac.compare_digest(expected, macaroon.signature):
            return signatures
        if is_root:
            raise VerificationError("the signature is wrong: another key, or a changed macaroon")
        if hmac.compare_digest(signature, macaroon.signature):
            raise VerificationError("a discharge is not bound to the root macaroon")
        raise VerificationError("a discharge's signature is wrong, or bound to another macaroon")

    def _discharge(self, caveat: Caveat, signature: bytes, depth: int) -> None:
        if depth == MAX_NESTING:
            raise VerificationError(f"discharges are nested more than {MAX_NESTING} deep")
        key = self.scheme.decrypt(signature, caveat.verification_id)
        if key is None:
            raise VerificationError("a third-party caveat's key cannot be read")
        discharge, signatures = self._take(caveat, key)
        self.visit(discharge, signatures, depth + 1)
        if depth == 0:
            self.discharged.append((key, discharge))

    def _take(self, caveat: Caveat, key: bytes) -> tuple[Macaroon, list[bytes]]:
        failure = None
        for at, discharge in list(self.unused.items()):
            if discharge.identifier != caveat.id:
                continue
            del self.unused[at]
            try:
                return discharge, self.signatures(discharge, key, is_root=False)
            except VerificationError as error:
                if self.scheme is not FLY:  # A wallet may hold a better one further on.
                    raise
                failure = error
        raise failure or VerificationError(f"a discharge from {quoted(caveat.location)} is missing")

    def _fly_caveats(self, macaroon: Macaroon, depth: int) -> list[Caveat]:
        """The caveats that are left to clear once those about signatures are checked."""
        left: list[Caveat] = []
        for caveat in map(as_fly, macaroon.caveats):
            if caveat.type in ATTESTATIONS and not macaroon.proof:
                raise VerificationError("an attestation stands outside a proof")
            if caveat.type == BIND_TO_PARENT:
                if depth == 0 or not self._names_root(caveat.signed):
                    raise VerificationError("a discharge is bound to another macaroon")
            elif not caveat.third_party:
                left.append(caveat)
        return left

    def _names_root(self, binding: bytes) -> bool:
        """Fly binds to the root as it was at any step, so the root may be attenuated later."""
        try:
            _, prefix = from_msgpack(binding, tuple[int, bytes], "a binding")
        except FormatError:
            return False
        return prefix in self.ancestors
