"""Which devices the caller wants JAX to use."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax

from jaxcrs.errors import JaxcrsError

Device = Any  # JAX's own class is no type to a checker

UNTOLD = 8 * 2**30  # bytes, for an accelerator that does not say: few have less


def chosen_devices() -> list[Device]:
    """Every local device, unless `jax.default_device` names one, or a platform. That choice is the thread's own."""
    chosen = jax.config.jax_default_device  # pyright: ignore[reportAttributeAccessIssue]
    if chosen is None:
        return jax.local_devices()
    return jax.local_devices(backend=chosen) if isinstance(chosen, str) else [chosen]


def default_device() -> Device:
    return chosen_devices()[0]


def mebibytes_of(device: Device) -> float | None:
    """What JAX may use of an accelerator's own memory; None for a CPU."""
    if device.platform == "cpu":
        return None
    return (device.memory_stats() or {}).get("bytes_limit", UNTOLD) / 2**20


@contextmanager
def explaining_lack_of_memory() -> Iterator[None]:
    try:
        yield
    except (RuntimeError, ValueError, MemoryError) as error:  # JAX raises each of them
        if not (isinstance(error, MemoryError) or re.search(r"RESOURCE_EXHAUSTED|OUT_OF_MEMORY", str(error))):
            raise
        where = "machine"
        cure = "Lower --memory or --threads."
        if not isinstance(error, MemoryError) and mebibytes_of(device := default_device()) is not None:
            where = device.device_kind
            cure = (
                "If other programs use it, set XLA_PYTHON_CLIENT_MEM_FRACTION to the share of it that is free, such "
                "as 0.2. Else lower --memory or --threads, or set JAX_PLATFORMS=cpu to do without it."
            )
        raise JaxcrsError(
            f"The {where} has run out of memory.", f"{cure} Then run the same command again: finished blocks are kept."
        ) from error


def platform_of(device: Device) -> str:
    """The name that JAX lowers for. Every maker's card says "gpu", so its runtime must tell them apart."""
    if device.platform != "gpu":
        return device.platform
    runtime = device.client.platform_version.lower()
    return next((name for name in ("rocm", "oneapi") if name in runtime), "cuda")
