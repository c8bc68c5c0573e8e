"""Work on a Dask cluster that shares a file system. Tasks carry a path and a block number, no arrays."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

from jaxcrs.errors import JaxcrsError
from jaxcrs.runs.job import Job
from jaxcrs.survey.writing import atomically

CONNECT_SECONDS = 10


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


def _compute(path: Path, name: str, number: int) -> None:
    _job_at(path).compute(name, number)


def on_cluster(client: Any, path: Path, name: str, numbers: Sequence[int]) -> Iterator[None]:
    """Yields as each block is committed. Dask gives a lost worker's blocks to the others."""
    from distributed import KilledWorker, as_completed

    futures = [client.submit(_compute, path, name, number, pure=False) for number in numbers]
    try:
        for future in as_completed(futures, loop=client.loop):
            future.result()
            future.release()
            yield
    except KilledWorker as error:
        raise JaxcrsError(
            "One block killed several workers, most likely for lack of memory. Give them more and run the same "
            "command again, or lower --memory."
        ) from error
    finally:
        client.cancel(futures)
