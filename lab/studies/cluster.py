"""A Dask cluster in the place of local worker processes."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from importlib.metadata import version
from itertools import islice
from typing import Any, Self

from coopsense.common.errors import CoopsenseError, import_extra
from coopsense.common.wire.addresses import parse_address
from coopsense.lab.studies.workers import TASKS_AHEAD, Answer, Task, Workers

CONNECT_S = 10.0
PATIENCE_S = 120.0  # without any worker; a batch system can take a while to start them
_POLL_S = 1.0
# A task takes some milliseconds, and so does scheduling it.
_TASKS_PER_BATCH = 16


def _releases() -> str:
    """What decides a run's random numbers."""
    return ", ".join(f"{name} {version(name)}" for name in ("coopsense", "numpy"))


def _work(releases: str, job: Callable[[Task], Answer], batch: list[Task]) -> list[Answer]:
    if releases != _releases():
        raise CoopsenseError(
            f"a worker has {_releases()}, and could give other results; install {releases} on it"
        )
    return list(map(job, batch))


class Cluster(Workers):
    """Workers may come and go. Dask gives a lost one's tasks to another, to the same answers."""

    def __init__(self, address: str) -> None:
        plain = address.removeprefix("tls://")  # its keys are in Dask's own configuration
        self._address = f"{'tcp' if plain == address else 'tls'}://{parse_address(plain).host_port}"
        self._dask = import_extra("distributed", "cluster", "--cluster")
        if plain != address:
            self._check_keys()

    def _check_keys(self) -> None:
        """A client that is made without them can be neither used nor closed."""
        try:
            found, why = self._dask.Security().get_connection_args("client")["ssl_context"], ""
        except (OSError, ValueError) as error:
            found, why = None, f" ({error})"
        if not found:
            raise CoopsenseError(
                f"{self._address} needs keys, and Dask has none that it can use{why}; set "
                "ca-file, client.cert and client.key under distributed.comm.tls in its settings"
            )

    def __enter__(self) -> Self:
        try:
            self._client = self._dask.Client(self._address, timeout=CONNECT_S, set_as_default=False)
        except Exception as error:
            raise CoopsenseError(
                f"no Dask scheduler answers at {self._address} ({error}); "
                "give the address that 'dask scheduler' printed"
            ) from error
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def map(
        self, job: Callable[[Task], Answer], tasks: Iterable[Task]
    ) -> Iterator[tuple[Task, Answer]]:
        remaining, releases = iter(tasks), _releases()
        pending: deque[tuple[list[Task], Any]] = deque()
        try:
            while True:
                room = max(TASKS_AHEAD * max(self._threads(), 1) - len(pending), 0)
                while room and (batch := list(islice(remaining, _TASKS_PER_BATCH))):
                    future = self._client.submit(_work, releases, job, batch, pure=False)
                    pending.append((batch, future))
                    room -= 1
                if not pending:
                    return
                batch, future = pending.popleft()
                yield from zip(batch, self._wait_for(future), strict=True)
        except CoopsenseError:
            raise
        except Exception as error:  # whatever went wrong on another machine arrives here
            raise self._explain(error) from error

    def _threads(self) -> int:
        return sum(self._client.nthreads().values())

    def _wait_for(self, future: Any) -> Any:
        manned_at = time.monotonic()
        while True:
            try:
                return future.result(_POLL_S)
            except TimeoutError:
                if self._threads():
                    manned_at = time.monotonic()
                elif time.monotonic() - manned_at > PATIENCE_S:
                    raise CoopsenseError(
                        f"the cluster had no worker for {PATIENCE_S:g} s; "
                        f"start some with: dask worker {self._address}"
                    ) from None

    def _explain(self, error: Exception) -> CoopsenseError:
        if isinstance(error, self._dask.KilledWorker):
            return CoopsenseError("the cluster's workers keep dying; give each more memory")
        if isinstance(error, OSError | CancelledError) or self._client.status != "running":
            return CoopsenseError(f"the scheduler at {self._address} went away; start it again")
        return CoopsenseError(
            f"the cluster failed ({error!r:.200}); install {_releases()} "
            "on its scheduler and all its workers"
        )
