"""Work on a Dask cluster that shares a file system. A task carries the path of its function, and one small item."""

import ctypes
import gc
import math
import os
import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from itertools import islice
from pathlib import Path
from typing import Any

from jaxcrs.devices import chosen_devices
from jaxcrs.errors import JaxcrsError
from jaxcrs.host import Item, Outcome
from jaxcrs.io.safekeeping import atomically
from jaxcrs.runtime.caches import code_version
from jaxcrs.runtime.checkpoints import wait_for
from jaxcrs.runtime.local import local_sizes, on_idlest_device
from jaxcrs.runtime.programs import forget_programs, jax_settings
from jaxcrs.runtime.progress import Progress
from jaxcrs.sizes import Sizes

CONNECT_SECONDS = 10
NETWORK_DELAY = 90.0  # s; NFS clients remember a folder for up to a minute
AHEAD = 8  # tasks for each thread of the workers
QUIET_SECONDS = 3  # with no block finished, before the cluster is looked at
PAUSED_SECONDS = 10  # for which an idle worker may stay paused, before it is given up
_UNLIKE = (
    "A worker or the scheduler has another jaxcrs, JAX, Equinox or optax, or other JAX settings, which would change "
    "the result.",
    "Start them in the same environment as this command, and run it again.",
)
_loading = threading.Lock()


@contextmanager
def connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError as error:
        raise JaxcrsError("--scheduler needs Dask.", "Install jaxcrs with its `cluster` extra.") from error
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise JaxcrsError(
            f"No Dask scheduler answers at {address}.", "Start one, and give its address as tcp://HOST:PORT."
        ) from error
    with client:
        yield client


@contextmanager
def published(function: Callable[..., Any], folder: Path) -> Iterator[Callable[..., Any]]:
    """A small stand-in, which loads the function on a worker. Its file's name is new each time, as workers cache it."""
    import cloudpickle  # comes with Dask, and can carry an operator that was defined in a script

    path = folder / f"job-{os.urandom(8).hex()}.pickle"
    with atomically(path) as file:
        cloudpickle.dump(function, file)
    try:
        yield partial(_from_file, path)
    finally:
        path.unlink(missing_ok=True)


def _from_file(path: Path, item: Any) -> Any:
    with _loading:  # or each of a worker's threads would load a copy
        function = _loaded(path)
    return function(item)


@lru_cache(maxsize=1)
def _loaded(path: Path) -> Callable[..., Any]:
    import cloudpickle

    try:
        wait_for(path, NETWORK_DELAY if path.parent.is_dir() else 0)
        return cloudpickle.loads(path.read_bytes())
    except OSError as error:
        raise JaxcrsError(
            f"A worker cannot read {path}.", "Put the input and --out on a file system that all workers share."
        ) from error


def _installation() -> tuple[str, tuple[Any, ...]]:
    return code_version(), jax_settings()


def _compute(installation: Any, function: Callable[[Item], Outcome], item: Item) -> Outcome:
    if installation != _installation():
        raise JaxcrsError(*_UNLIKE)
    with on_idlest_device(chosen_devices()):
        return function(item)


def on_cluster(
    client: Any, function: Callable[[Item], Outcome], items: Iterable[Item], progress: Progress
) -> Iterator[Outcome]:
    """The outcomes, as they are ready; few wait to be taken. Dask gives a lost worker's items to the others."""
    from distributed import KilledWorker

    running = _Running(client, function, progress)
    waiting = iter(items)
    most = 0
    try:
        while True:
            if client.status != "running":
                raise ConnectionError
            if 2 * len(running.items) <= most:
                most = AHEAD * max(sum(client.nthreads().values()), 1)
                for item in islice(waiting, max(most - len(running.items), 0)):
                    running.submit(item)
            if not running.items:
                return
            yield running.next().result()
    except KilledWorker as error:
        raise JaxcrsError(
            "One block killed several workers, most likely for lack of memory.",
            "Give them more, or lower --memory; then run the same command again.",
        ) from error
    except JaxcrsError:
        raise
    except Exception as error:
        if isinstance(error, CancelledError | ConnectionError | TimeoutError) or client.status != "running":
            raise JaxcrsError(
                "The Dask scheduler was lost.",
                "Finished blocks are kept: start it, and run the same command again, without --overwrite.",
            ) from error
        if isinstance(error, ImportError) or isinstance(error.__cause__, ImportError) or "deserializ" in str(error):
            raise JaxcrsError(*_UNLIKE) from error
        raise
    finally:
        if running.items and client.status == "running":
            with suppress(OSError, CancelledError):
                client.cancel(list(running.items))


def _own_sizes(dask_worker: Any) -> Sizes:
    return local_sizes(dask_worker.state.nthreads, (dask_worker.memory_manager.memory_limit or math.inf) / 2**20)


def _is_ready(_: None) -> None:
    """As a task, it waits for a first worker, and has its installation checked."""


def sizes_on(client: Any, progress: Progress) -> Sizes:
    """Those of the worker with the least budget, since any block may go to it."""
    answers = {}
    while not answers:
        list(on_cluster(client, _is_ready, [None], progress))
        answers = client.run(_own_sizes)
    return min(answers.values(), key=lambda sizes: (sizes.is_accelerator, sizes.budget))


def _is_stuck(dask_worker: Any) -> bool:
    """Dask pauses a worker that is short of memory, until it has less. With no task, only we can see to that."""
    if dask_worker.status.name != "paused" or dask_worker.state.executing_count:
        return False
    _loaded.cache_clear()
    forget_programs()
    gc.collect()
    with suppress(OSError, AttributeError, TypeError):  # glibc keeps what is freed, and Dask counts that too
        ctypes.CDLL(None).malloc_trim(0)
    return True


class _Running:
    """The items that are on the cluster, by their futures."""

    def __init__(self, client: Any, function: Callable[[Any], Any], progress: Progress) -> None:
        self.client = client
        self.function = function
        self.progress = progress
        self.items: dict[Any, Any] = {}
        self._finished = queue.SimpleQueue()
        self._stuck_since: dict[str, float] = {}
        self._warnings: set[str] = set()

    def submit(self, item: Any) -> None:
        future = self.client.submit(_compute, _installation(), self.function, item, pure=False)
        self.items[future] = item
        future.add_done_callback(self._finished.put)

    def next(self) -> Any:
        """A future that has finished."""
        while True:
            try:
                future = self._finished.get(timeout=QUIET_SECONDS)
            except queue.Empty:
                self._look_at_workers()
                continue
            if future in self.items:  # and not one that was taken back
                del self.items[future]
                return future

    def _warn_once(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.add(message)
            self.progress.warn(message)

    def _look_at_workers(self) -> None:
        if self.client.status != "running":
            raise ConnectionError
        workers = self.client.run(_is_stuck, on_error="ignore")
        now = time.monotonic()
        if not workers:
            self._warn_once("The cluster has no workers, so the run is waiting. Start one with `dask worker`.")
        self._stuck_since = {name: self._stuck_since.get(name, now) for name, stuck in workers.items() if stuck}
        given_up = [name for name, since in self._stuck_since.items() if now - since >= PAUSED_SECONDS]
        if not given_up:
            return
        cure = "Start the workers with a higher --memory-limit, or with fewer threads."
        if len(given_up) == len(workers):
            raise JaxcrsError(
                "Dask has paused every worker for lack of memory.",
                f"{cure} Then run the same command again, without --overwrite: finished blocks are kept.",
            )
        self._warn_once(f"Dask has paused a worker for lack of memory, so the others take its blocks. {cure}")
        held = {key for keys in self.client.processing(given_up).values() for key in keys}
        for future in [future for future in self.items if future.key in held]:
            future.cancel()
            self.submit(self.items.pop(future))
