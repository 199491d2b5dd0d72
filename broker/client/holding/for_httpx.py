"""The holder as httpx's `auth=`. httpx itself drops the header on a redirect to another origin."""

from collections.abc import AsyncGenerator, Generator
from dataclasses import dataclass

import httpx

from broker.client.holding.renewal import Renewal


@dataclass(frozen=True)
class Auth(httpx.Auth):
    renewal: Renewal

    def sync_auth_flow(self, request: httpx.Request) -> Generator[httpx.Request, httpx.Response]:
        if not self.renewal.serves(request.url):
            yield request
            return
        request.headers["Authorization"] = self.renewal.header_blocking()
        if again := self._to_repeat((yield request)):
            sent = again.headers["Authorization"] = self.renewal.header_blocking()
            self.renewal.retried(sent, *_verdict((yield again)))

    async def async_auth_flow(
        self, request: httpx.Request
    ) -> AsyncGenerator[httpx.Request, httpx.Response]:
        if not self.renewal.serves(request.url):
            yield request
            return
        request.headers["Authorization"] = await self.renewal.header()
        if again := self._to_repeat((yield request)):
            sent = again.headers["Authorization"] = await self.renewal.header()
            self.renewal.retried(sent, *_verdict((yield again)))

    def _to_repeat(self, response: httpx.Response) -> httpx.Request | None:
        """After a redirect, only its last step: the service has acted on the earlier ones."""
        last = response.request
        sent = last.headers.get("Authorization") if self.renewal.serves(last.url) else None
        mendable = self.renewal.mendable(sent, *_verdict(response))
        return last if mendable and isinstance(last.stream, httpx.ByteStream) else None


def _verdict(response: httpx.Response) -> tuple[int, str]:
    return response.status_code, response.headers.get("WWW-Authenticate", "")
