"""Why there is no discharge. The holder reads these, so none repeats a value from a ticket."""

from broker.web import Refusal


class BadTicket(Refusal):
    def __init__(self, detail: str) -> None:
        super().__init__("bad_ticket", detail)


class BadCondition(Refusal):
    def __init__(self, detail: str) -> None:
        super().__init__("bad_condition", detail)


class BadCredentials(Refusal):
    def __init__(self, detail: str) -> None:
        super().__init__("bad_credentials", detail, status=401)

    @property
    def headers(self) -> dict[str, str]:
        # Not Basic: a browser would answer that with a password dialog over the holder's page.
        return {"WWW-Authenticate": 'Bearer realm="discharge"'}


class ConditionFailed(Refusal):
    def __init__(self, detail: str, problem: str = "condition_failed") -> None:
        super().__init__(problem, detail, status=403)


class Undeliverable(ConditionFailed):
    def __init__(self) -> None:
        # One answer for every cause, since each would say something about the address.
        super().__init__("a person whom the ticket names cannot be mailed", "undeliverable")


class OverRate(Refusal):
    def __init__(self, retry_after: float) -> None:
        detail = "the ticket has been discharged as often as its rate allows; try again later"
        super().__init__("ticket_rate", detail, status=429, retry_after=retry_after)


class NoSuchFlow(Refusal):
    def __init__(self) -> None:
        detail = "the flow is unknown, has expired or is already finished; start again"
        super().__init__("no_such_flow", detail, status=404)
