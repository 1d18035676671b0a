"""The one thread that works for the web server's clients."""

import asyncio
import gzip
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from aiohttp import web

# After working for a time, it rests this many times as long.
_REST_FACTOR = 4

T = TypeVar("T")


class Renderer:
    """Does one thing at a time, so that any number of clients share a fifth of a core."""

    def __init__(self) -> None:
        self._pool = ThreadPoolExecutor(1, "web-render")
        self._pending: dict[object, asyncio.Future[bytes]] = {}
        self._rested_at = 0.0

    def run(self, work: Callable[[], T]) -> asyncio.Future[T]:
        return asyncio.get_running_loop().run_in_executor(self._pool, self._work, work)

    async def answer(
        self, request: web.Request, key: object, kind: str, render: Callable[[], bytes]
    ) -> web.Response:
        """Clients that ask for the same thing while it is being made get the same answer."""
        zipped = "gzip" in request.headers.get("Accept-Encoding", "")
        key = (request.path, key, zipped)
        if key not in self._pending:
            self._pending[key] = self.run(
                lambda: gzip.compress(render(), 1) if zipped else render()
            )
            self._pending[key].add_done_callback(lambda _: self._pending.pop(key))
        headers = {"Content-Type": kind} | ({"Content-Encoding": "gzip"} if zipped else {})
        return web.Response(body=await asyncio.shield(self._pending[key]), headers=headers)

    def _work(self, work: Callable[[], T]) -> T:
        time.sleep(max(0, self._rested_at - time.monotonic()))
        began = time.thread_time()
        try:
            return work()
        finally:
            self._rested_at = time.monotonic() + _REST_FACTOR * (time.thread_time() - began)

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
