"""Pure functions as compiled programs, kept beside JAX's own cache.

That cache saves compiling a program, but finds it only by tracing it, which would take most of a short run.
"""

import hashlib
import re
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax import export

from jaxcrs import devices
from jaxcrs.coherence.kernels import CPU_OPTIONS, UNROLLED
from jaxcrs.coherence.loops import Tuning, holding, tuning
from jaxcrs.devices import Device, default_device, platform_of
from jaxcrs.runtime.caches import cache_folder, code_version, read_entry, write_entry
from jaxcrs.sizes import CPU_VISITS, PROGRAMS_AT_ONCE, visits_for

Outcome = TypeVar("Outcome")

# A loaded program takes some 200 memory maps, and Linux kills a process that asks for more than 65,530.
MOST_PROGRAMS = 64

# With the second, no FFT waits for XLA's threads. Two that did so at once could hold them all, for ever.
ONE_CORE_OPTIONS = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner", "xla_cpu_multi_thread_eigen": False}

# Choosing kernels by timing them takes long, and each choice rounds differently. Our products are too small to gain.
CUDA_OPTIONS = {"xla_gpu_autotune_level": 0, "xla_gpu_enable_triton_gemm": False}


class Effort(IntEnum):
    """How hard the compiler works on a CPU. Each step up about doubles its time."""

    HASTY = 0
    LIGHT = 1
    FULL = 2


class ArrayShape(NamedTuple):
    """JAX's own class for this is ten times as slow to make."""

    shape: tuple[int, ...]
    dtype: Any


class Arguments(NamedTuple):
    """Of a call, flattened. The leaves are the fixed values, and an `ArrayShape` for each input."""

    structure: Any
    leaves: tuple[Any, ...]


@dataclass
class Usage:
    """How many programs have been run, and the seconds that threads have spent waiting for them."""

    calls: int = 0
    seconds: float = 0.0


usage = Usage()
_most_effort: ContextVar[Effort] = ContextVar("most_effort", default=Effort.FULL)
_has_one_core: ContextVar[bool] = ContextVar("has_one_core", default=False)
_rehearsal: ContextVar[Executor | None] = ContextVar("rehearsal", default=None)
_programs: dict[Any, "Program"] = {}  # the one used last comes last
_keeping = threading.Lock()
# A program takes its work arrays when it is sent, though it may have to wait for others.
_turns: dict[Device, threading.Semaphore] = defaultdict(lambda: threading.Semaphore(PROGRAMS_AT_ONCE))


def run(function: Callable[..., Outcome], *arguments: Any, **keywords: Any) -> Outcome:
    """`function(...)`, compiled for the default device.

    Arrays and floats are its inputs, and reach it as JAX arrays. All else, such as integers, selects the program.
    """
    return _run(Effort.FULL, function, arguments, keywords)


def run_light(function: Callable[..., Outcome], *arguments: Any, **keywords: Any) -> Outcome:
    """`run`, for a program that takes far longer to compile than to run."""
    return _run(Effort.LIGHT, function, arguments, keywords)


def single(tree: Any) -> Any:
    """Every leaf as an array of single precision on the host, which is how `run` takes them."""
    return jax.tree.map(lambda leaf: np.asarray(leaf, np.float32), tree)


def _run(effort: Effort, function: Callable[..., Any], arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    leaves, structure = jax.tree.flatten((arguments, keywords))
    leaves = [np.float32(leaf) if isinstance(leaf, float) else leaf for leaf in leaves]
    inputs = [leaf for leaf in leaves if _is_input(leaf)]
    described = tuple(ArrayShape(leaf.shape, leaf.dtype) if _is_input(leaf) else leaf for leaf in leaves)
    device = default_device()
    effort = min(effort, _most_effort.get())
    how = platform_of(device), tuning_for(device, effort), jax_settings(), effort, _has_one_core.get()
    program = _kept((function, Arguments(structure, described), *how))
    if pool := _rehearsal.get():
        blank = program.blank_outcome()
        pool.submit(program.compiled, device)
        return blank
    with devices.explaining_lack_of_memory():
        compiled = program.compiled(device)
        with _turns[device] if program.tuning.is_accelerator else nullcontext():
            outcome = _executed(compiled, inputs)
    return jax.tree.unflatten(program.outcome, outcome)


def _executed(compiled: Callable[..., Any], inputs: list[Any]) -> Any:
    began = time.perf_counter()
    outcome = jax.block_until_ready(compiled(*inputs))
    usage.calls += 1
    usage.seconds += time.perf_counter() - began
    return outcome


def _kept(key: tuple[Any, ...]) -> "Program":
    with _keeping:
        program = _programs[key] = _programs.pop(key, None) or Program(*key)
        if len(_programs) > MOST_PROGRAMS:
            del _programs[next(iter(_programs))]
        return program


def forget_programs() -> None:
    """They are loaded or compiled again when they are next run."""
    with _keeping:
        _programs.clear()
    jax.clear_caches()


def rehearsing(pool: Executor) -> AbstractContextManager[None]:
    """Within this, `run` only has `pool` compile its program, and gives zeros."""
    return holding(_rehearsal, pool)


def at_most(effort: Effort) -> AbstractContextManager[None]:
    return holding(_most_effort, min(effort, _most_effort.get()))


def on_one_core() -> AbstractContextManager[None]:
    """For work that has a thread on every core already. Sharing out each small loop too would double its cost."""
    return holding(_has_one_core, True)


def tuning_for(device: Device, effort: Effort) -> Tuning:
    if (mebibytes := devices.mebibytes_of(device)) is None:
        return Tuning(CPU_VISITS, UNROLLED if effort == Effort.FULL else 1)
    return Tuning(visits_for(mebibytes), 0)


def _is_input(leaf: Any) -> bool:
    return isinstance(leaf, (np.ndarray, np.generic, jax.Array))


def jax_settings() -> tuple[Any, ...]:
    """Those that change what a program computes. Double precision is not among them: programs turn it off."""
    names = ("default_prng_impl", "threefry_partitionable", "random_seed_offset", "default_matmul_precision")
    return tuple(getattr(jax.config, f"jax_{name}") for name in names)


@dataclass(eq=False)
class Program:
    """A function with its fixed arguments, and the shapes of the others."""

    function: Callable[..., Any]
    arguments: Arguments
    platform: str
    tuning: Tuning
    settings: tuple[Any, ...]
    effort: Effort
    has_one_core: bool
    outcome: Any = None
    _exported: export.Exported | None = None
    _compiled: dict[Device, Any] = field(default_factory=dict)
    _tracing: threading.Lock = field(default_factory=threading.Lock)
    _compiling: threading.Lock = field(default_factory=threading.Lock)

    @property
    def inputs(self) -> list[jax.ShapeDtypeStruct]:
        return [jax.ShapeDtypeStruct(*leaf) for leaf in self.arguments.leaves if isinstance(leaf, ArrayShape)]

    @property
    def options(self) -> dict[str, Any]:
        if self.platform != "cpu":
            return CUDA_OPTIONS if self.platform == "cuda" else {}
        hasty = {"xla_backend_optimization_level": 0} if self.effort == Effort.HASTY else {}
        alone = ONE_CORE_OPTIONS if self.has_one_core else {}
        return CPU_OPTIONS | (_quick_options() if self.effort < Effort.FULL else {}) | hasty | alone

    def _traced(self) -> tuple[export.Exported, Any]:
        """The program as a function of flat arrays; and the structure of its outcome."""
        structures = []

        def flat(*inputs: Any) -> list[Any]:
            given = iter(inputs)
            leaves = [next(given) if isinstance(leaf, ArrayShape) else leaf for leaf in self.arguments.leaves]
            arguments, keywords = jax.tree.unflatten(self.arguments.structure, leaves)
            outputs, structure = jax.tree.flatten(self.function(*arguments, **keywords))
            structures.append(structure)
            return outputs

        flat.__name__ = self.function.__name__
        with holding(tuning, self.tuning), jax.enable_x64(False):
            return export.export(jax.jit(flat), platforms=[self.platform])(*self.inputs), structures[0]

    def exported(self) -> export.Exported:
        """Exported even with no cache to keep it in: compiled directly, it could round differently."""
        with self._tracing:
            if self._exported is None:
                path = self._cache_path()
                entry = read_entry(path) if path else None
                if entry is None:
                    exported, structure = self._traced()
                    entry = bytes(exported.serialize()), jax.tree.unflatten(structure, [0] * structure.num_leaves)
                    if path:
                        write_entry(path, entry)
                self.outcome = jax.tree.structure(entry[1])
                self._exported = export.deserialize(bytearray(entry[0]))
            return self._exported

    def blank_outcome(self) -> Any:
        blanks = [np.broadcast_to(np.zeros((), aval.dtype), aval.shape) for aval in self.exported().out_avals]
        return jax.tree.unflatten(self.outcome, blanks)

    def compiled(self, device: Device) -> Any:
        exported = self.exported()
        with self._compiling:
            if device not in self._compiled:
                with jax.default_device(device), jax.enable_x64(False):
                    jitted = jax.jit(exported.call, compiler_options=self.options)
                    self._compiled[device] = jitted.lower(*self.inputs).compile()
            return self._compiled[device]

    def _cache_path(self) -> Path | None:
        """None if there is no local cache, or if the program runs a user's class, which may change unseen."""
        folder = cache_folder()
        described = repr(self.arguments)
        is_ours = all(name.startswith("jaxcrs.") for name in re.findall(r"<class '([^']*)'>", described))
        if not (is_ours and folder):
            return None
        name = f"{self.function.__module__}.{self.function.__qualname__}"
        key = repr((code_version(), name, described, self.platform, self.tuning, self.settings))
        return folder / f"jaxcrs-{hashlib.sha256(key.encode()).hexdigest()}.traced"


@cache
def _quick_options() -> dict[str, Any]:
    """XLA's older code generator compiles twice as fast, where it still exists."""
    options = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: 0, compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:
        return {}
    return options
