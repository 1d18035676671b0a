"""The routes. Only POST /emitters changes anything, and only /status, /healthz and /metrics
are public.
"""

import asyncio
import math
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from importlib.resources import files
from pathlib import PurePath

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from coopsense.common.channels import Channel
from coopsense.common.errors import CoopsenseError
from coopsense.fusion.emitters.choice import Choice, parse_frequency
from coopsense.fusion.emitters.labels import Edit
from coopsense.fusion.web.access import check_edit, may_edit
from coopsense.fusion.web.metrics import render_metrics
from coopsense.fusion.web.page_view import Page, Wanted
from coopsense.fusion.web.renderer import Renderer
from coopsense.fusion.web.status_view import recent_events, status_view
from coopsense.fusion.web.timescale import SPANS_S
from coopsense.fusion.web.titles import id_of
from coopsense.fusion.web.waterfall import Seen

_JSON = "application/json"
_METRICS = "text/plain; version=0.0.4; charset=utf-8"
_CSV = {
    "Content-Type": "text/csv; charset=utf-8",
    "Content-Disposition": 'attachment; filename="transmissions.csv"',
}
_STATIC = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "Server": "coopsense",
    "X-Content-Type-Options": "nosniff",
}
_KEEP_UP_S = 0.2
_LATEST_TIME_S = 1e11

_encode = msgspec.json.Encoder().encode


def _number(request: web.Request, name: str, most: float) -> float | None:
    """These come from the page's address, where a slip must not look like a lost connection."""
    with suppress(KeyError, ValueError):
        if 0 <= (value := float(request.query[name])) <= most:
            return value
    return None


def _wanted(request: web.Request) -> Wanted:
    span_s = next((s for s in SPANS_S if str(s) == request.query.get("span")), SPANS_S[0])
    return Wanted(span_s, _number(request, "end", _LATEST_TIME_S))


def _frequencies(request: web.Request) -> tuple[tuple[Channel, ...], str | None]:
    """The filter, or why it cannot be read."""
    try:
        text = request.query.get("frequency")
        return (parse_frequency(text[:100]),) if text else (), None
    except CoopsenseError as error:
        return (), str(error)


class _Routes:
    def __init__(self, page: Page, has_token: bool) -> None:
        self._page, self._has_token = page, has_token
        self._board = page.board
        self._renderer = Renderer()

    async def keep_up(self, _app: web.Application) -> AsyncIterator[None]:
        async def forever() -> None:
            while True:
                if not await self._renderer.run(self._page.keep_up):
                    await asyncio.sleep(_KEEP_UP_S)

        task = asyncio.create_task(forever())
        yield
        task.cancel()
        self._renderer.close()

    async def _json(
        self, request: web.Request, key: object, view: Callable[[], object]
    ) -> web.Response:
        return await self._renderer.answer(request, key, _JSON, lambda: _encode(view()))

    async def health(self, _request: web.Request) -> web.Response:
        if self._board.healthy:
            return web.Response(text="ok\n")
        return web.Response(status=503, text="the deciding loop is stalled\n")

    async def metrics(self, request: web.Request) -> web.Response:
        return await self._renderer.answer(
            request, None, _METRICS, lambda: render_metrics(self._board)
        )

    async def status(self, request: web.Request) -> web.Response:
        board, label = self._board, request.query.get("channel")
        keys = board.latest.places if board.latest and label else {}
        chosen = next((key for key in keys if label in (id_of(key), key.band)), None)
        if keys and not chosen:
            raise web.HTTPNotFound(text="there is no such channel; /status lists them\n")

        def view() -> object:
            board.spectra.digest()
            return status_view(board, board.latest, chosen) | {"events": recent_events(board)}

        return await self._json(request, chosen, view)

    async def view(self, request: web.Request) -> web.Response:
        asked = _wanted(request), request.query.get("channel")
        return await self._json(request, asked, lambda: self._page.view(*asked))

    async def waterfall(self, request: web.Request) -> web.Response:
        source = request.query.get("node") or int(_number(request, "band", 2**53) or 0)
        stamp = int(_number(request, "seen", 2**53) or 0)
        seen = Seen(stamp, _number(request, "seen_end", _LATEST_TIME_S) or math.inf)
        asked = _wanted(request), source, seen
        return await self._json(request, asked, lambda: self._page.waterfall(*asked))

    async def transmissions(self, request: web.Request) -> web.Response:
        number = _number(request, "id", 1000 * _LATEST_TIME_S)
        asked = (
            _wanted(request).end_s,
            None if number is None else int(number),
            self._choice(request),
        )
        return await self._json(request, asked, lambda: self._page.transmissions(*asked))

    def _choice(self, request: web.Request) -> Choice:
        emitter = int(_number(request, "emitter", 2**53) or 0)
        return self._page.choice(_frequencies(request)[0], emitter)

    async def emitters(self, request: web.Request) -> web.Response:
        asked = self._choice(request), "muted" in request.query
        more = {"editable": may_edit(request, self._has_token), "misread": _frequencies(request)[1]}
        key = *asked, *more.values()
        return await self._json(request, key, lambda: self._page.emitters.view(*asked) | more)

    async def edit(self, request: web.Request) -> web.Response:
        check_edit(request, self._has_token)
        try:
            edit = msgspec.json.decode(await request.read(), type=Edit)
            await asyncio.to_thread(self._page.emitters.edit, edit)
        except (CoopsenseError, msgspec.DecodeError, UnicodeError) as error:
            raise web.HTTPBadRequest(text=f"{error}\n") from None
        return web.Response(status=204)

    async def csv(self, request: web.Request) -> web.StreamResponse:
        """A failure after the first piece breaks the connection, so no short file looks whole."""
        pieces = self._page.csv(_wanted(request).end_s, self._choice(request))
        try:
            piece = await self._renderer.run(lambda: next(pieces))
        except (CoopsenseError, OSError) as error:
            raise web.HTTPServiceUnavailable(text=f"{error}\n") from None
        response = web.StreamResponse(headers=_CSV)
        with suppress(ConnectionError):
            await response.prepare(request)
            while piece:
                await response.write(piece)
                piece = await self._renderer.run(lambda: next(pieces, b""))
        return response


def _static(body: bytes, kind: str) -> Handler:
    async def serve(_request: web.Request) -> web.Response:
        return web.Response(body=body, content_type=kind, charset="utf-8")

    return serve


def make_app(page: Page, guards: list[Middleware], has_token: bool) -> web.Application:
    images = f"data: {page.backdrop.tile_origin}".strip()
    policy = {"Content-Security-Policy": f"default-src 'self'; img-src {images}; base-uri 'none'"}

    async def add_headers(_request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS | policy)

    routes = _Routes(page, has_token)
    app = web.Application(middlewares=guards)
    app.on_response_prepare.append(add_headers)
    app.cleanup_ctx.append(routes.keep_up)
    app.router.add_get("/healthz", routes.health)
    app.router.add_get("/metrics", routes.metrics)
    app.router.add_get("/status", routes.status)
    app.router.add_get("/view", routes.view)
    app.router.add_get("/waterfall", routes.waterfall)
    app.router.add_get("/emitters", routes.emitters)
    app.router.add_post("/emitters", routes.edit)
    app.router.add_get("/transmissions", routes.transmissions)
    app.router.add_get("/transmissions.csv", routes.csv, allow_head=False)
    for file in (files("coopsense.fusion.web") / "static").iterdir():
        if kind := _STATIC.get(PurePath(file.name).suffix):
            path = "/" if file.name == "index.html" else f"/{file.name}"
            app.router.add_get(path, _static(file.read_bytes(), kind))
    return app
