"""Work on a Dask cluster that shares a file system. Tasks carry a path and a block number, no arrays."""

import os
import queue
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from typing import Any

from jaxcrs.devices import chosen_devices
from jaxcrs.engine.caches import code_version
from jaxcrs.engine.job import Commits, Job, Task
from jaxcrs.engine.local import on_idlest_device
from jaxcrs.engine.programs import jax_settings
from jaxcrs.engine.progress import Progress
from jaxcrs.errors import JaxcrsError
from jaxcrs.survey.safekeeping import atomically

CONNECT_SECONDS = 10
QUIET_SECONDS = 3  # with no block finished, before the cluster is looked at
_UNLIKE = (
    "A worker or the scheduler has another jaxcrs, JAX, Equinox or optax, or other JAX settings, which would change "
    "the result. Start them in the same environment as this command, and run it again."
)


@contextmanager
def connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError as error:
        raise JaxcrsError("--scheduler needs Dask. Install jaxcrs with its `cluster` extra.") from error
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise JaxcrsError(
            f"No Dask scheduler answers at {address}. Start one, and give its address as tcp://HOST:PORT."
        ) from error
    with client:
        yield client


def publish(job: Job, folder: Path) -> Path:
    """Put the job where workers can read it. Its name is new each time, since workers cache it by name."""
    import cloudpickle  # comes with Dask, and can carry an operator that was defined in a script

    path = folder / f"job-{os.urandom(8).hex()}.pickle"
    with atomically(path) as file:
        cloudpickle.dump(job, file)
    return path


@lru_cache(maxsize=1)
def _job_at(path: Path) -> Job:
    import cloudpickle

    try:
        return cloudpickle.loads(path.read_bytes())
    except OSError as error:
        raise JaxcrsError(
            f"A worker cannot read {path}. Put the input and --out on a file system that all workers share."
        ) from error


def _installation() -> tuple[str, tuple[Any, ...]]:
    return code_version(), jax_settings()


def _compute(installation: Any, path: Path, name: str, number: int) -> tuple[str, float]:
    if installation != _installation():
        raise JaxcrsError(_UNLIKE)
    with on_idlest_device(chosen_devices()):
        return name, _job_at(path).compute(name, number)


def on_cluster(client: Any, path: Path, progress: Progress, tasks: Sequence[Task]) -> Commits:
    """One pass after another. Dask gives a lost worker's blocks to the others."""
    from distributed import KilledWorker

    futures = []
    try:
        if client.status != "running":
            raise ConnectionError
        for _, of_pass in groupby(tasks, key=lambda task: task[0]):
            futures = [client.submit(_compute, _installation(), path, *task, pure=False) for task in of_pass]
            yield from _as_finished(client, futures, progress)
    except KilledWorker as error:
        raise JaxcrsError(
            "One block killed several workers, most likely for lack of memory. Give them more and run the same "
            "command again, or start anew with a lower --memory."
        ) from error
    except JaxcrsError:
        raise
    except Exception as error:
        if isinstance(error, CancelledError | ConnectionError | TimeoutError) or client.status != "running":
            raise JaxcrsError(
                "The Dask scheduler was lost. Finished blocks are kept: start it, and run the same command again, "
                "without --overwrite."
            ) from error
        if isinstance(error, ImportError) or isinstance(error.__cause__, ImportError) or "deserializ" in str(error):
            raise JaxcrsError(_UNLIKE) from error
        raise
    finally:
        if client.status == "running":
            with suppress(OSError, CancelledError):
                client.cancel(futures)


def _as_finished(client: Any, futures: list[Any], progress: Progress) -> Commits:
    finished, has_warned = queue.SimpleQueue(), False
    for future in futures:
        future.add_done_callback(finished.put)
    for _ in futures:
        while True:
            try:
                future = finished.get(timeout=QUIET_SECONDS)
                break
            except queue.Empty:
                if client.status != "running":
                    raise ConnectionError from None
                if not has_warned and not client.nthreads():
                    progress.warn("The cluster has no workers, so the run is waiting. Start one with `dask worker`.")
                    has_warned = True
        yield future.result()
