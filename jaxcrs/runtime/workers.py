"""Where a command's work runs: on this machine's threads, or on a cluster. All its steps follow that one choice."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from jaxcrs.coherence.loops import holding
from jaxcrs.devices import explaining_lack_of_memory
from jaxcrs.errors import JaxcrsError
from jaxcrs.host import Item, Outcome
from jaxcrs.runtime import cluster, local
from jaxcrs.runtime.checkpoints import DiskStore
from jaxcrs.runtime.progress import Progress
from jaxcrs.sizes import Sizes


@dataclass(frozen=True)
class Workers:
    """`shared` is a folder that a cluster's workers see too."""

    threads: int | None = None
    client: Any = None
    progress: Progress = field(default_factory=Progress)
    shared: Path | None = None

    @property
    def thread_count(self) -> int:
        return self.threads or local.default_threads()

    @cached_property
    def sizes(self) -> Sizes:
        if self.client is None:
            return local.local_sizes(self.thread_count)
        return cluster.sizes_on(self.client, self.progress)

    @contextmanager
    def working_in(self, folder: Path | None) -> Iterator[None]:
        """Within this, they are the `current` ones. A cluster gets a folder in `folder`, for the time being."""
        with (
            nullcontext() if self.client is None else temporary_folder(folder) as shared,
            holding(_current, replace(self, shared=shared)),
            explaining_lack_of_memory(),
        ):
            yield

    def store_in(self, folder: Path) -> DiskStore:
        folder.mkdir(exist_ok=True)
        return DiskStore(folder, 0.0 if self.client is None else cluster.NETWORK_DELAY)


@contextmanager
def temporary_folder(parent: Path | None) -> Iterator[Path]:
    """Within `parent` it is as open as that one, since a cluster's workers may run under another account."""
    if parent is None:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
            yield Path(name)
        return
    folder = parent.absolute() / f".jaxcrs-{os.urandom(4).hex()}.partial"
    try:
        folder.mkdir()
    except OSError as error:
        raise JaxcrsError(
            f"Cannot work in {parent}: {error.strerror}.", "Correct that, and run the command again."
        ) from error
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


_current: ContextVar[Workers | None] = ContextVar("workers", default=None)


def current() -> Workers:
    return _current.get() or Workers()


def each(function: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
    """The outcomes, as they are ready. On a cluster, the function is a copy: it can change nothing but files."""
    return in_stages(function, [items])


def in_stages(function: Callable[[Item], Outcome], stages: Iterable[Iterable[Item]]) -> Iterator[Outcome]:
    """`each`, for one stage after another."""
    workers = current()
    if workers.shared is None:
        for items in stages:
            yield from local.on_local_devices(function, items, workers.thread_count)
        return
    with cluster.published(function, workers.shared) as stand_in:
        for items in stages:
            yield from cluster.on_cluster(workers.client, stand_in, items, workers.progress)
