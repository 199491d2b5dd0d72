"""One-time codes, and the caps on guessing them."""

import secrets
import unicodedata
from contextlib import suppress

import msgspec

from broker.address import without_invisibles
from broker.keys import same_secret
from broker.store import StoreUnavailable
from broker.web import Context

GUESSES_PER_CODE = 5
GUESSES_ELSEWHERE = 3
SHORT_GUESSES_PER_DAY = 10

_DAY = 86_400
_MAX_TYPED = 256
_Z_BASE_32 = "ybndrfg8ejkmcpqxot1uwisza345h769"
# z-base-32 leaves these characters out because people write them for the others.
_LOOK_ALIKES = str.maketrans("0l2v", "o1zu")


class Code(msgspec.Struct, frozen=True):
    """A mail shows one of the two. The long one is there for when short ones have been cut off."""

    long: str
    short: str | None


class WrongCode(Exception):
    """`problem` is wrong_code, too_many_guesses or short_code_disabled."""

    def __init__(self, problem: str) -> None:
        super().__init__(problem)
        self.problem = problem


def read_code(typed: str) -> str:
    """The letters of a code in lower case, and its digits, of whichever script, in ASCII."""
    text = unicodedata.normalize("NFKC", without_invisibles(typed[:_MAX_TYPED])).lower()
    return "".join(_as_digit(c) for c in text if c.isalnum())


def _as_digit(character: str) -> str:
    value = unicodedata.numeric(character, -1)
    return str(int(value)) if value in range(10) else character


class Codes:
    def __init__(self, context: Context) -> None:
        self._context = context

    def issue(self) -> Code:
        """A new code. Store it only sealed."""
        long = "".join(_Z_BASE_32[byte % 32] for byte in secrets.token_bytes(12))
        digits = self._context.settings.code_format == "digits"
        return Code(long, f"{secrets.randbelow(10**6):06}" if digits else None)

    async def for_mail(self, code: Code, address: str) -> str:
        """The code as a mail to this address shows it now."""
        if code.short and await self._count_for_day(address, 0) < SHORT_GUESSES_PER_DAY:
            return code.short
        return f"{code.long[:6]} {code.long[6:]}"

    async def check(self, code: Code, address: str, typed: str) -> None:
        """Return if `typed` is the code, else raise WrongCode.

        A guess is counted before it is judged, so racing guesses cannot get past the caps.
        """
        guess = read_code(typed)
        guesses = await self._count_for_code(code, 1)
        if guesses > GUESSES_PER_CODE:
            raise WrongCode("too_many_guesses")
        if same_secret(guess.translate(_LOOK_ALIKES), code.long):
            return
        if code.short:
            if await self._count_for_day(address, 1) > SHORT_GUESSES_PER_DAY:
                if guess.isdigit() and guesses < GUESSES_PER_CODE:
                    raise WrongCode("short_code_disabled")
            elif same_secret(guess, code.short):
                await self._count_for_day(address, -1)
                return
        self._context.metrics.auth_email_code_incorrect.inc()
        raise WrongCode("wrong_code" if guesses < GUESSES_PER_CODE else "too_many_guesses")

    async def check_elsewhere(self, code: Code, address: str, typed: str) -> None:
        """As `check`, but it leaves some of the guesses to the browser that started."""
        if await self._count_for_code(code, 1, "guesses elsewhere") > GUESSES_ELSEWHERE:
            raise WrongCode("too_many_guesses")
        await self.check(code, address, typed)

    async def refund(self, code: Code) -> None:
        """Uncount a right guess that a fault kept from taking effect."""
        with suppress(StoreUnavailable):
            await self._count_for_code(code, -1)

    async def _count_for_code(self, code: Code, step: int, purpose: str = "guesses") -> int:
        key = f"guesses:{self._context.secrets.digest(purpose, code.long)}"
        # Twice the life of any code, so that no skew between clocks lets the count end first.
        ttl = 2 * self._context.settings.session_ttl
        return (await self._context.store.count(key, ttl, step=step)).value

    async def _count_for_day(self, address: str, step: int) -> int:
        key = f"short-guesses:{self._context.secrets.digest('short guesses', address)}"
        return (await self._context.store.count(key, _DAY, step=step)).value
