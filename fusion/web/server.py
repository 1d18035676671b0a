"""The web server's thread."""

import asyncio
import logging
import socket
import threading
from pathlib import Path

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Middleware

from coopsense.common.errors import CoopsenseError
from coopsense.common.wire.addresses import Address
from coopsense.fusion.history.archive import Archive
from coopsense.fusion.web.access import require_local_name, require_token
from coopsense.fusion.web.backdrop import Backdrop
from coopsense.fusion.web.board import Board
from coopsense.fusion.web.page_view import Page
from coopsense.fusion.web.routes import make_app

_CLOSING_S = 0.2


def _listen(address: Address) -> socket.socket:
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        return socket.create_server((address.host, address.port), family=family)
    except OSError as error:
        raise address.cannot_listen(error.errno) from error


def _is_our_fault(record: logging.LogRecord) -> bool:
    """aiohttp logs a traceback for each malformed request, which any port scanner sends."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


class WebServer:
    def __init__(
        self,
        board: Board,
        address: Address,
        token: str | None,
        insecure: bool,
        history: Path | None = None,
        backdrop: Backdrop | None = None,
    ) -> None:
        if not (token or insecure or address.is_loopback):
            raise CoopsenseError(
                f"anyone who can reach {address.host_port} could read the page; "
                "give --token-file or set COOPSENSE_TOKEN, or --insecure on a network you trust"
            )
        listening = _listen(address)
        self.address = Address(address.host, listening.getsockname()[1])
        self.url = f"http://{self.address.host_port}/"
        guards: list[Middleware] = [require_local_name] if address.is_loopback else []
        page = Page(board, Archive(history) if history else None, backdrop or Backdrop())
        app = make_app(page, [require_token(token, self.address)] if token else guards, bool(token))
        logging.getLogger("aiohttp.server").addFilter(_is_our_fault)
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=_CLOSING_S)
        self._loop = asyncio.new_event_loop()
        self._closing = asyncio.Event()
        self._thread = threading.Thread(target=self._run, args=[listening], name="web", daemon=True)
        self._thread.start()

    def _run(self, listening: socket.socket) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve(listening))

    async def _serve(self, listening: socket.socket) -> None:
        await self._runner.setup()
        await web.SockSite(self._runner, listening).start()
        await self._closing.wait()
        await self._runner.cleanup()

    def close(self) -> None:
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._closing.set)
            self._thread.join(10 * _CLOSING_S)
