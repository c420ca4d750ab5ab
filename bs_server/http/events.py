"""The push as server-sent events."""

import asyncio

from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from bs_server.http.guard import HEAD_ONLY
from bs_server.service.push import PushHub, Subscription

KEEP_ALIVE_S = 10
_HEADERS = [(b"content-type", b"text/event-stream"), (b"cache-control", b"no-store"), (b"x-accel-buffering", b"no")]


class EventStream(Response):
    """A plain ASGI response: it can still refuse with a problem document, and costs one extra task a stream."""

    def __init__(self, hub: PushHub, cell: str, ue: str | None = None) -> None:
        super().__init__()
        self._hub, self._cell, self._ue = hub, cell, ue

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        with self._hub.subscribe(self._cell, self._ue) as subscription:
            await send({"type": "http.response.start", "status": 200, "headers": _HEADERS})
            listener = asyncio.create_task(_end_on_disconnect(receive, subscription))
            try:
                sent = None
                while (push := subscription.push) is not None and HEAD_ONLY not in scope:
                    subscription.changed.clear()
                    text = ": keep-alive\n\n" if push == sent else f"event: model\ndata: {push}\n\n"
                    await send({"type": "http.response.body", "body": text.encode(), "more_body": True})
                    sent = push
                    timer = asyncio.get_running_loop().call_later(KEEP_ALIVE_S, subscription.changed.set)
                    await subscription.changed.wait()
                    timer.cancel()
            finally:
                listener.cancel()
        await send({"type": "http.response.body"})


async def _end_on_disconnect(receive: Receive, subscription: Subscription) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass
    subscription.tell(None)
