"""The holder as requests' `auth=`. requests itself drops the header on a redirect elsewhere."""

from dataclasses import dataclass
from typing import Any

from requests import PreparedRequest, Response
from requests.auth import AuthBase
from requests.exceptions import UnrewindableBodyError
from requests.utils import rewind_body

from broker.client.holding.renewal import Renewal


@dataclass(frozen=True)
class Auth(AuthBase):
    renewal: Renewal

    def __call__(self, request: PreparedRequest) -> PreparedRequest:
        if self.renewal.serves(request.url):
            request.headers["Authorization"] = self.renewal.header_blocking()
            request.register_hook("response", self._retry)
        return request

    def _retry(self, refused: Response, **options: Any) -> Response:
        """Called for each step of a redirect, but not for the request that it sends itself."""
        request = refused.request
        sent = request.headers.get("Authorization") if self.renewal.serves(request.url) else None
        if not self.renewal.mendable(sent, *_verdict(refused)) or not _rewound(request):
            return refused
        refused.close()
        again = request.copy()
        sent = again.headers["Authorization"] = self.renewal.header_blocking()
        # A redirect that follows is made from the first request.
        request.headers["Authorization"] = sent
        response = refused.connection.send(again, **options)
        response.history.append(refused)
        self.renewal.retried(sent, *_verdict(response))
        return response


def _verdict(response: Response) -> tuple[int, str]:
    return response.status_code, response.headers.get("WWW-Authenticate", "")


def _rewound(request: PreparedRequest) -> bool:
    if request.body is None or isinstance(request.body, (str, bytes)):
        return True
    try:
        rewind_body(request)
    except UnrewindableBodyError:
        return False
    return True
