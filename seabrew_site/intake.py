"""Stands before the web process's few threads, so that slow or huge requests can't use them up."""

import asyncio
import time
from collections.abc import Awaitable, Callable, MutableMapping
from typing import Any

from courier import problems
from seabrew.errors import InvalidData, SeabrewError, TooLarge, Unreachable
from seabrew.wire.records import MAX_RECORD

Message = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]

MAX_BODY = MAX_RECORD
MAX_REQUESTS = 1000
SMALL = 64 << 10
"""A body up to this size is read whole before it gets a thread."""
MAX_LARGE_BODIES = 6
MAX_UNSENT_BYTES = 256 << 20
PATIENCE = 20.0
"""Seconds that a client may take over a small body, or pause in a large one."""
SLOWEST = 4096
"""Bytes a second that a large body must average."""
_DOWNLOADS = ("/api/v1/records", "/api/v1/downloads")


class Intake:
    """An ASGI application around another. It runs in the event loop, so its counts need no lock."""

    def __init__(self, application: Any, patience: float = PATIENCE) -> None:
        self._application = application
        self._patience = patience
        self._requests = self._large_bodies = self._unsent = 0

    async def __call__(self, scope: Message, receive: Receive, send: Send) -> None:
        size = _content_length(scope["headers"])
        large = size > SMALL
        if size > MAX_BODY:
            await _refuse(send, TooLarge(f"A request's body takes at most {MAX_BODY:,} bytes."))
        elif self._requests >= MAX_REQUESTS:
            await _refuse(send, Unreachable("The server is busy. Try again shortly."))
        elif large and self._large_bodies >= MAX_LARGE_BODIES:
            await _refuse(
                send, Unreachable("The server is busy with other large uploads. Try again shortly.")
            )
        else:
            self._requests += 1
            self._large_bodies += large
            try:
                await self._serve(scope, receive, send, size)
            finally:
                self._requests -= 1
                self._large_bodies -= large

    async def _serve(self, scope: Message, receive: Receive, send: Send, size: int) -> None:
        if size > SMALL:
            receive = self._paced(receive)
        elif size:
            try:
                receive = await asyncio.wait_for(_read_ahead(receive), self._patience)
            except TimeoutError:
                await _refuse(send, InvalidData("The request's body didn't arrive in time."), 408)
                return
        held, dropped = 0, False

        async def counted(message: Message) -> None:
            nonlocal held, dropped
            length = _content_length(message.get("headers", ()))
            # Only a download is dropped: it is safe to repeat, which a page that shows tokens once is not.
            if (
                length > SMALL
                and self._unsent + length > MAX_UNSENT_BYTES
                and scope["path"].startswith(_DOWNLOADS)
            ):
                dropped = True
                await _refuse(
                    send, Unreachable("The server is busy with other large downloads. Try again shortly.")
                )
            elif not dropped:
                held, self._unsent = held + length, self._unsent + length
                await send(message)

        try:
            await self._application(scope, receive, counted)
        finally:
            self._unsent -= held

    def _paced(self, receive: Receive) -> Receive:
        """A body that stalls or trickles ends early, and the view finds it cut short."""
        deadline = time.monotonic() + self._patience

        async def paced() -> Message:
            nonlocal deadline
            try:
                message = await asyncio.wait_for(receive(), min(self._patience, deadline - time.monotonic()))
            except TimeoutError:
                return {"type": "http.disconnect"}
            deadline += len(message.get("body", b"")) / SLOWEST
            return message

        return paced


def _content_length(headers: Any) -> int:
    for name, value in headers:
        if name == b"content-length":
            return int(value)
    return 0


async def _read_ahead(receive: Receive) -> Receive:
    body, more = b"", True
    while more:
        message = await receive()
        body, more = body + message.get("body", b""), message.get("more_body", False)

    async def whole() -> Message:
        return {"type": "http.request", "body": body}

    return whole


async def _refuse(send: Send, error: SeabrewError, status: int | None = None) -> None:
    response = problems.problem(error, status)
    response["Content-Length"] = len(response.content)
    headers = [(name.lower().encode(), value.encode()) for name, value in response.items()]
    await send({"type": "http.response.start", "status": response.status_code, "headers": headers})
    await send({"type": "http.response.body", "body": response.content})
