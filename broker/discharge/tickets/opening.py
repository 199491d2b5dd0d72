"""Opening tickets of every kind, and finding the service and the terms of each."""

import functools
from typing import NamedTuple

import msgspec

from broker.access import Directory
from broker.address import normalize_domain
from broker.config import ConfigError, Service
from broker.discharge.conditions import Terms, kinds, read_conditions
from broker.discharge.refusals import BadCondition, BadTicket, ConditionFailed
from broker.keys import Seal, Secrets
from broker.macaroons import (
    AgeOpener,
    BoxOpener,
    Dialect,
    FlyOpener,
    OpenedTicket,
    TicketError,
)
from broker.macaroons.limits import MAX_TICKET_BYTES
from broker.macaroons.macaroon import TicketKind
from broker.web import Context

REGISTERED_PREFIX = "t1."
"""The dot is in neither base64 alphabet, so the ticket as it stands is never taken for base64."""

# macaroon-bakery's own are a byte and a number for each level of nesting. Every box, registered or
# age ticket is longer.
_MAX_SHORT_ID_BYTES = 64

_CACHED_TERMS = 1024
_CACHED_TICKETS = 4096  # A holder comes back with the same ticket whenever its discharge expires.
_MAX_CACHED_BYTES = 1024
_USUAL_DIALECTS: dict[TicketKind, Dialect] = {
    "box": "bakery",
    "registered": "libmacaroons",
    "age": "mack",
}


class Ticket(NamedTuple):
    """An opened ticket. Anyone can re-encode `sealed`, so it does not tell two apart."""

    sealed: bytes
    caveat_id: bytes
    """The same as `sealed`, except in macaroon-bakery's version 3."""
    opened: OpenedTicket
    service: Service | None
    terms: Terms
    dialect: Dialect | None
    """None for a Fly ticket, whose discharge has a validity window."""

    def __repr__(self) -> str:
        return f"<Ticket {self.opened.kind}>"

    @property
    def service_name(self) -> str | None:
        return self.service.name if self.service else None

    def is_same_as(self, other: "Ticket", secrets: Secrets) -> bool:
        """Whether the two differ only in their encoding. One text can have two services' terms."""
        mine, theirs = (
            (each.identity(secrets), each.opened.kind, each.opened.shared_key, each.service_name)
            for each in (self, other)
        )
        return mine == theirs

    def identity(self, secrets: Secrets) -> str:
        """A keyed hash of what is sealed inside."""
        opened = self.opened
        native = [opened.not_before, opened.not_after, opened.max_validity, opened.google_domains]
        return secrets.digest("ticket", opened.key, opened.condition, msgspec.json.encode(native))


class _Registered(msgspec.Struct, frozen=True):
    key: bytes
    condition: str
    service: str | None


class Tickets:
    """Raises ConfigError for a service whose keys or `require` could never work."""

    def __init__(self, context: Context) -> None:
        settings, secrets = context.settings, context.secrets
        self._services = settings.services
        self._open_to_all = settings.open_tickets
        self._directory = Directory(settings)
        self._registered = Seal(secrets, "ticket", _Registered)
        self._cached_ticket = functools.lru_cache(_CACHED_TICKETS)(self._open)
        self._cached_terms = functools.lru_cache(_CACHED_TERMS)(self._read_terms)

        boxes = [BoxOpener(key) for key in secrets.derive("box tickets")]
        ages = [AgeOpener(key) for key in secrets.derive("age tickets")]
        self.public_key, self.age_recipient = boxes[0].public_key, ages[0].recipient
        self._own_keys: list[BoxOpener | AgeOpener] = [*boxes, *ages]
        self._shared_keys: list[tuple[FlyOpener, Service]] = []
        self._senders: dict[bytes, Service] = {}
        self._required: dict[str, list[kinds.Condition]] = {}
        for service in settings.services.values():
            self._enrol(service, boxes)

    def open(self, sealed: bytes, caveat_id: bytes | None = None) -> Ticket:
        caveat_id = caveat_id or sealed
        if not sealed:
            raise BadTicket("the ticket is empty")
        size = max(len(sealed), len(caveat_id))
        if size > MAX_TICKET_BYTES:
            raise BadTicket(f"the ticket is larger than {MAX_TICKET_BYTES // 1024} KiB")
        # A discharge answers every caveat with its id and key. Were the id a ticket itself, a laxer
        # one with the same key could stand in for it.
        if caveat_id != sealed and len(caveat_id) > _MAX_SHORT_ID_BYTES:
            raise BadTicket(f"an id beside a ticket has at most {_MAX_SHORT_ID_BYTES} bytes")
        return (self._cached_ticket if size <= _MAX_CACHED_BYTES else self._open)(sealed, caveat_id)

    def register(self, key: bytes, condition: str, service: Service | None) -> str:
        """Seal a ticket for someone who cannot. Raises what its discharge would be refused for."""
        name = service.name if service else None
        text = REGISTERED_PREFIX + self._registered.dumps(_Registered(key, condition, name))
        self.open(text.encode())
        return text

    def _open(self, sealed: bytes, caveat_id: bytes) -> Ticket:
        opened, service = self._unseal(sealed)
        if service is None and not self._open_to_all:
            detail = "this broker discharges only the tickets of its registered services"
            raise ConditionFailed(detail, "unregistered_ticket")

        read = self._cached_terms if len(sealed) <= _MAX_CACHED_BYTES else self._read_terms
        terms = read(
            opened.condition, _native_conditions(opened), service.name if service else None
        )
        dialect = _dialect(opened.kind, service, terms)
        return Ticket(sealed, caveat_id, opened, service, terms, dialect)

    def _unseal(self, sealed: bytes) -> tuple[OpenedTicket, Service | None]:
        try:
            for own in self._own_keys:
                if opened := own.open(sealed):
                    return opened, self._senders.get(opened.shared_key)
            if found := self._unseal_registered(sealed):
                return found
            for shared, service in self._shared_keys:
                if opened := shared.open(sealed):
                    return opened, service
        except TicketError as error:
            raise BadTicket(str(error)) from None
        raise BadTicket("the ticket is damaged, or was sealed for another key")

    def _unseal_registered(self, sealed: bytes) -> tuple[OpenedTicket, Service | None] | None:
        if not sealed.startswith(REGISTERED_PREFIX.encode()):
            return None
        found = self._registered.loads(sealed[len(REGISTERED_PREFIX) :].decode("latin-1"))
        if found is None:
            return None
        opened = OpenedTicket("registered", found.key, found.condition)
        if found.service is None:
            return opened, None
        # As nobody's ticket, it would be rid of its service's `require`.
        if found.service not in self._services:
            raise BadTicket("the ticket's service is no longer registered")
        return opened, self._services[found.service]

    def _read_terms(
        self, text: str, native: tuple[kinds.Condition, ...], service: str | None
    ) -> Terms:
        required = self._required[service] if service else []
        return Terms([*read_conditions(text, self._directory), *native, *required])

    def _enrol(self, service: Service, boxes: list[BoxOpener]) -> None:
        where = f"services: {service.name}"
        try:
            required = read_conditions("\n".join(service.require), self._directory)
            if required:
                Terms(required)
        except BadCondition as error:
            raise ConfigError(f"{where}: require: {error}", hint="see docs/conditions.md") from None
        self._required[service.name] = required
        self._shared_keys += [(FlyOpener(key), service) for key in service.shared_keys]
        # Several public keys give one shared key, and a holder can swap them in a ticket.
        try:
            senders = [box.shared_key(key) for box in boxes for key in service.public_keys]
        except TicketError as error:
            raise ConfigError(f"{where}: public_keys: {error}", hint="make a new pair") from None
        for sender in senders:
            if self._senders.setdefault(sender, service) is not service:
                raise ConfigError(
                    f"{where}: public_keys: {self._senders[sender].name} has the same key",
                    hint="give each service a key of its own",
                )


def _native_conditions(opened: OpenedTicket) -> tuple[kinds.Condition, ...]:
    """Fly's own caveats, as our conditions."""
    if opened.unknown_types:
        raise BadCondition(f"the ticket has a caveat of unknown type {opened.unknown_types[0]}")
    conditions: list[kinds.Condition] = []
    if opened.not_before is not None:
        conditions.append(kinds.After(opened.not_before))
    if opened.not_after is not None:
        conditions.append(kinds.Before(opened.not_after))
    if opened.max_validity is not None:
        conditions.append(kinds.MaxValidity(opened.max_validity))
    for domain in opened.google_domains:
        try:
            conditions.append(kinds.GoogleDomain(normalize_domain(domain)))
        except ValueError:
            raise BadCondition("the ticket's Google domain is malformed") from None
    return tuple(conditions)


def _dialect(kind: TicketKind, service: Service | None, terms: Terms) -> Dialect | None:
    dialect = None
    if kind != "fly":
        dialect = terms.dialect or (service.dialect if service else None) or _USUAL_DIALECTS[kind]
    if terms.declared_keys and dialect in (None, "dcache"):
        raise BadCondition(f"a {dialect or 'Fly'} discharge cannot declare anything")
    return dialect
