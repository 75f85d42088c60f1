"""HTTP to one server: errors as exceptions, and retries with back-off."""

import random
import ssl
import time
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any, TypeVar

import httpx

from seabrew import errors
from seabrew.wire import cbor

T = TypeVar("T")

PATIENCE = 10.0
"""Seconds for which a call is tried again while the server is away or busy."""
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 30.0


class Connection:
    def __init__(
        self, url: str, trust: bytes, patience: float = PATIENCE, transport: httpx.BaseTransport | None = None
    ) -> None:
        self.url = url.rstrip("/")
        self.patience = patience
        self._trust = trust
        self._transport = transport

    @cached_property
    def _http(self) -> httpx.Client:
        return httpx.Client(
            verify=_tls(self._trust) if self.url.startswith("https:") else False,
            transport=self._transport,
            timeout=httpx.Timeout(60, connect=5),
            headers={"Accept": "application/cbor", "Accept-Encoding": "identity"},
        )

    def close(self) -> None:
        if http := self.__dict__.pop("_http", None):
            http.close()

    def build(self, method: str, path: str, **options: Any) -> httpx.Request:
        try:
            return self._http.build_request(method, f"{self.url}/api/v1/{path}", **options)
        except httpx.InvalidURL as error:
            raise errors.InvalidData(f"{self.url} is not a server's address: {error}") from None

    def send(self, request: httpx.Request) -> httpx.Response:
        try:
            return self._http.send(request)
        except httpx.HTTPError as error:
            raise errors.Unreachable(f"{self.url} can't be reached: {error or 'no answer'}.", 0) from None

    def persistently(self, attempt: Callable[[], T]) -> T:
        """Every call is safe to repeat. The pause doubles, and is never shorter than `Retry-After`."""
        deadline, pause = time.monotonic() + self.patience, _FIRST_PAUSE
        while True:
            try:
                return attempt()
            except errors.Unreachable as error:
                # The jitter keeps a fleet that lost its server from coming back in step.
                wait = max(error.retry_after, pause) * random.uniform(1, 1.25)
                if time.monotonic() + wait > deadline:
                    raise
            time.sleep(wait)
            pause = min(2 * pause, _LONGEST_PAUSE)


@cache
def _tls(trust: bytes) -> ssl.SSLContext:
    if not trust:
        return httpx.create_ssl_context()
    context = ssl.create_default_context(cadata=trust)
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    return context


def content_of(response: httpx.Response) -> dict[str, Any]:
    """The answer's content, or the error that it reports."""
    if response.is_success:
        return cbor.load(response.content, "server's answer")
    try:
        problem = response.json()
        error = errors.from_code(problem["code"], str(problem["detail"]))
    except (ValueError, KeyError, TypeError):
        kind = {413: errors.TooLarge, 429: errors.RateLimited}.get(response.status_code, errors.SeabrewError)
        kind = errors.Unreachable if response.status_code in (502, 503, 504) else kind
        error = kind(f"The server answered {response.status_code} {response.reason_phrase}.")
    if isinstance(error, errors.Unreachable):
        asked = response.headers.get("Retry-After", "")
        error.retry_after = int(asked) if asked.isdecimal() else 0
    raise error
