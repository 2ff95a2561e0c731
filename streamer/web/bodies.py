"""What is refused of a request's body before any route parses it."""

import asyncio
import json

from fastapi import Response
from fastapi.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MOST_BYTES = 16_000_000  # a scoring of a whole position, or a study table, is far smaller
_PAUSE_S = 1.0  # after which the rest of a body that is too large is not waited for


class CheckedBodies:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        if (body := await _read(scope, receive)) is None:
            text = f"The request is larger than {MOST_BYTES / 1e6:g} MB. Send it in parts."
            return await JSONResponse({"error": text}, 413)(scope, receive, send)
        if refusal := _half_a_character(body):
            return await refusal(scope, receive, send)
        unread = [body]

        async def replay() -> Message:
            return {"type": "http.request", "body": unread.pop()} if unread else await receive()

        await self._app(scope, replay, send)


async def _read(scope: Scope, receive: Receive) -> bytes | None:
    """None if it is too large. What is being sent is dropped, or its sender would hear nothing."""
    headers, chunks, size = dict(scope["headers"]), list[bytes](), 0
    stated = int(headers.get(b"content-length", 0))
    if stated > MOST_BYTES and b"expect" in headers:
        return None
    while True:
        try:
            message = await asyncio.wait_for(receive(), _PAUSE_S if stated > MOST_BYTES else None)
        except TimeoutError:
            return None
        size += len(chunk := message.get("body", b""))
        chunks += [chunk] if max(size, stated) <= MOST_BYTES else []
        if not message.get("more_body"):
            return b"".join(chunks) if max(size, stated) <= MOST_BYTES else None


def _half_a_character(body: bytes) -> Response | None:
    """JSON allows a lone surrogate, which neither the catalogue nor a file can hold."""
    try:
        json.dumps(json.loads(body), ensure_ascii=False).encode()
    except UnicodeEncodeError:
        return JSONResponse({"error": "The text holds half a character. Type it again."}, 422)
    except (ValueError, RecursionError):
        pass  # the route says what is wrong with it
    return None
