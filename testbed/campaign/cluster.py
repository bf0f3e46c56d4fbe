"""Jobs on a Dask cluster, through Dask's own futures, since joblib never notices dead workers."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from isac.drivers.support.errors import InputError, IsacError

Item = TypeVar("Item")
Value = TypeVar("Value")

_PATIENCE_S = 15.0
"""How long to wait for the scheduler or a worker. Dask restarts a dead worker in seconds."""
_CHECK_S = 0.5
# Enough to keep a large cluster busy, and few enough that a long campaign starts at once.
_JOBS_AHEAD = 1024


class WorkersLostError(IsacError):
    """The processes that had the jobs are gone."""


def run_on_cluster(
    function: Callable[[Item], Value], items: Iterable[Item], address: str
) -> Iterator[Value]:
    """Yield ``function(item)`` for each item, in order."""
    with _without_tracebacks(), _connected(address) as client:
        futures: deque[Any] = deque()
        for item in items:
            futures.append(client.submit(function, item, pure=False))
            while futures and (len(futures) >= _JOBS_AHEAD or futures[0].done()):
                yield _value(futures.popleft(), client, address)
        while futures:
            yield _value(futures.popleft(), client, address)


def _value(future: Any, client: Any, address: str) -> Any:
    """Wait for a job's result. It may take any time, as long as the cluster has a worker."""
    from distributed import KilledWorker

    staffed_s = time.monotonic()
    while time.monotonic() - staffed_s < _PATIENCE_S:
        try:
            return future.result(timeout=_PATIENCE_S if future.done() else _CHECK_S)
        except TimeoutError:
            if future.status == "error":  # the job's own
                raise
        except KilledWorker:
            raise WorkersLostError(
                "dask: workers keep dying on one job; see their logs, and give them more memory"
            ) from None
        except CancelledError:
            raise _lost_scheduler(address) from None
        if _has_workers(client, address):
            staffed_s = time.monotonic()
    raise WorkersLostError(
        f"dask: the scheduler at {address} has lost its workers; run `dask worker {address}`"
    )


def _has_workers(client: Any, address: str) -> bool:
    try:
        return bool(client.sync(client.scheduler.ncores, callback_timeout=_PATIENCE_S))
    except (OSError, AttributeError, RuntimeError):  # a client that lost its scheduler has None
        raise _lost_scheduler(address) from None


def _lost_scheduler(address: str) -> WorkersLostError:
    return WorkersLostError(f"dask: the scheduler at {address} is gone; start it again")


@contextmanager
def _without_tracebacks() -> Iterator[None]:
    """Hide the traceback that Dask logs for each attempt to reach a lost scheduler."""

    def keep(record: logging.LogRecord) -> bool:
        return not record.exc_info

    log = logging.getLogger("distributed.client")
    log.addFilter(keep)
    try:
        yield
    finally:
        log.removeFilter(keep)


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "dask: Dask is not installed; run `pip install 'isac-testbed[dask]'`"
        ) from error
    connect: Callable[..., Any] = Client
    try:
        client = connect(address, timeout=_PATIENCE_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"dask: no scheduler answers at {address}; give the address that `dask scheduler` "
            "prints, such as tcp://127.0.0.1:8786"
        ) from error
    try:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE_S)
        except TimeoutError as error:
            raise InputError(
                f"dask: the scheduler at {address} has no workers; run `dask worker {address}`"
            ) from error
        yield client
    finally:
        with suppress(OSError):
            client.close(timeout=_PATIENCE_S)
