"""Which devices the caller wants JAX to use."""

from typing import Any

import jax

Device = Any  # JAX's own class is no type to a checker

UNTOLD = 8 * 2**30  # bytes, for an accelerator that does not say: few have less

# Of an accelerator's memory. Each of the two blocks on it has its traces and its work arrays.
TRACES_SHARE, WORK_SHARE = 1 / 8, 1 / 4
HELD_SHARE = 1 / 4  # for finished blocks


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


def platform_of(device: Device) -> str:
    """The name that JAX lowers for. Every maker's card says "gpu", so its runtime must tell them apart."""
    if device.platform != "gpu":
        return device.platform
    runtime = device.client.platform_version.lower()
    return next((name for name in ("rocm", "oneapi") if name in runtime), "cuda")
