"""The routes. All are read-only, and `/view` is the page's own."""

import asyncio
import gzip
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from importlib.resources import files
from pathlib import PurePath

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from coopsense.common import health
from coopsense.fusion.web.board import Board, Latest
from coopsense.fusion.web.metrics import render_metrics
from coopsense.fusion.web.status_view import status_view
from coopsense.fusion.web.trace import SPANS_S

_JSON = "application/json"
_METRICS = "text/plain; version=0.0.4; charset=utf-8"
_STATIC = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'",
    "Referrer-Policy": "no-referrer",
    "Server": "coopsense",
    "X-Content-Type-Options": "nosniff",
}
# After rendering for a time, the renderer rests this many times as long.
_REST_FACTOR = 4

_encode = msgspec.json.Encoder().encode


class _Renderer:
    """Makes answers one at a time, so that any number of clients share a fifth of a core.

    Clients that ask for the same thing while it is being made get the same answer.
    """

    def __init__(self) -> None:
        self._pool = ThreadPoolExecutor(1, "web-render")
        self._pending: dict[object, asyncio.Future[bytes]] = {}
        self._rested_at = 0.0

    async def answer(
        self, request: web.Request, key: object, kind: str, render: Callable[[], bytes]
    ) -> web.Response:
        zipped = "gzip" in request.headers.get("Accept-Encoding", "")
        key = (key, zipped)
        if key not in self._pending:
            loop = asyncio.get_running_loop()
            self._pending[key] = loop.run_in_executor(self._pool, self._work, render, zipped)
            self._pending[key].add_done_callback(lambda _: self._pending.pop(key))
        headers = {"Content-Type": kind} | ({"Content-Encoding": "gzip"} if zipped else {})
        return web.Response(body=await asyncio.shield(self._pending[key]), headers=headers)

    def _work(self, render: Callable[[], bytes], zipped: bool) -> bytes:
        time.sleep(max(0, self._rested_at - time.monotonic()))
        began = time.thread_time()
        body = gzip.compress(render(), 1) if zipped else render()
        self._rested_at = time.monotonic() + _REST_FACTOR * (time.thread_time() - began)
        return body

    async def close(self, _app: web.Application) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)


def _channel_number(latest: Latest | None, label: str | None) -> int:
    labels = latest.outcome.closed.timeline.labels if latest else []
    return labels.index(label) if label in labels else 0


class _Routes:
    def __init__(self, board: Board, renderer: _Renderer) -> None:
        self._board = board
        self._renderer = renderer

    async def health(self, _request: web.Request) -> web.Response:
        if self._board.healthy:
            return web.Response(text="ok\n")
        return web.Response(status=503, text="the deciding loop is stalled\n")

    async def metrics(self, request: web.Request) -> web.Response:
        return await self._renderer.answer(
            request, "metrics", _METRICS, lambda: render_metrics(self._board)
        )

    async def status(self, request: web.Request) -> web.Response:
        label, latest = request.query.get("channel"), self._board.latest
        if label and latest and label not in latest.states:
            raise web.HTTPNotFound(text="there is no such channel; /status lists them\n")

        def render() -> bytes:
            latest = self._board.latest
            return _encode(status_view(self._board, latest, _channel_number(latest, label)))

        key = ("status", _channel_number(latest, label))
        return await self._renderer.answer(request, key, _JSON, render)

    async def view(self, request: web.Request) -> web.Response:
        # Unless it has chosen a channel, the page follows the newest transmission.
        events = self._board.events
        label = request.query.get("channel") or (events[0].channel if events else None)
        span_s = next((s for s in SPANS_S if str(s) == request.query.get("span")), SPANS_S[0])

        def render() -> bytes:
            latest = self._board.latest
            channel = _channel_number(latest, label)
            trace = latest.trace.view(span_s, channel) if latest else None
            extras = {"trace": trace, "advice": health.ADVICE}
            return _encode(status_view(self._board, latest, channel) | extras)

        key = ("view", span_s, _channel_number(self._board.latest, label))
        return await self._renderer.answer(request, key, _JSON, render)


def _static(body: bytes, kind: str) -> Handler:
    async def serve(_request: web.Request) -> web.Response:
        return web.Response(body=body, content_type=kind, charset="utf-8")

    return serve


async def _add_headers(_request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def make_app(board: Board, guards: list[Middleware]) -> web.Application:
    renderer = _Renderer()
    routes = _Routes(board, renderer)
    app = web.Application(middlewares=guards)
    app.on_response_prepare.append(_add_headers)
    app.on_cleanup.append(renderer.close)
    app.router.add_get("/healthz", routes.health)
    app.router.add_get("/metrics", routes.metrics)
    app.router.add_get("/status", routes.status)
    app.router.add_get("/view", routes.view)
    for file in (files("coopsense.fusion.web") / "static").iterdir():
        if kind := _STATIC.get(PurePath(file.name).suffix):
            path = "/" if file.name == "index.html" else f"/{file.name}"
            app.router.add_get(path, _static(file.read_bytes(), kind))
    return app
