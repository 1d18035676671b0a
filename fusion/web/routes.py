"""The routes. All are read-only."""

from importlib.resources import files

import msgspec
from aiohttp import web
from aiohttp.typedefs import Middleware

from coopsense.fusion.web.board import Board
from coopsense.fusion.web.status_view import status_view

_encode = msgspec.json.Encoder().encode


def make_app(board: Board, guards: list[Middleware]) -> web.Application:
    async def health(_request: web.Request) -> web.Response:
        if board.healthy:
            return web.Response(text="ok\n")
        return web.Response(status=503, text="the deciding loop is stalled\n")

    async def status(_request: web.Request) -> web.Response:
        body = _encode(status_view(board, board.latest, 0))
        return web.Response(body=body, content_type="application/json")

    async def page(_request: web.Request) -> web.Response:
        body = (files("coopsense.fusion.web") / "static" / "index.html").read_bytes()
        return web.Response(body=body, content_type="text/html")

    app = web.Application(middlewares=guards)
    app.add_routes([web.get("/healthz", health), web.get("/status", status), web.get("/", page)])
    return app
