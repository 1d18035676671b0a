"""Worker processes that give results in order and never outlive their parent."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Self, TypeVar

import numpy as np

from coopsense.common.errors import CoopsenseError

Task = TypeVar("Task")
Answer = TypeVar("Answer")

MAX_WORKERS = 256
TASKS_AHEAD = 4  # per worker: enough to keep it busy, and a bound on memory
_KEPT_BYTES = 32 << 20


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Workers:
    """`count` processes. A count of 1 works in the calling process."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._pool: ProcessPoolExecutor | None = None

    def __enter__(self) -> Self:
        _keep_freed_memory()
        if self._count > 1:
            context = multiprocessing.get_context("spawn")
            self._pool = ProcessPoolExecutor(self._count, context, _start_worker)
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool:
            with _signals_held():
                self._pool.shutdown(cancel_futures=True)

    def map(
        self, job: Callable[[Task], Answer], tasks: Iterable[Task]
    ) -> Iterator[tuple[Task, Answer]]:
        """Each task with its answer, in the order of the tasks."""
        if not self._pool:
            yield from ((task, job(task)) for task in tasks)
            return
        pending: deque[tuple[Task, Future[Answer]]] = deque()
        try:
            for task in tasks:
                with _signals_held():
                    pending.append((task, self._pool.submit(job, task)))
                if len(pending) >= TASKS_AHEAD * self._count:
                    oldest, future = pending.popleft()
                    yield oldest, future.result()
            yield from ((task, future.result()) for task, future in pending)
        except BrokenProcessPool as error:
            raise CoopsenseError(
                "a worker process was killed, perhaps for lack of memory; give fewer --workers. "
                'A script that starts workers must do so under if __name__ == "__main__":'
            ) from error


@contextmanager
def _signals_held() -> Iterator[None]:
    """Put off Ctrl-C. A worker started meanwhile inherits this, so it never prints a traceback."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker() -> None:
    _follow_parent()
    _keep_freed_memory()


def _keep_freed_memory() -> None:
    """Stop glibc from returning each temporary array to the kernel, which costs a fifth more time.

    It keeps up to twice the largest block that it has seen freed. This one is never touched.
    """
    np.empty(_KEPT_BYTES // 2, dtype=np.uint8)


def _follow_parent() -> None:
    """End this worker when its parent ends, even by SIGKILL."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
