"""What a stack estimated, kept beside its sections as NumPy files: picks, fields and weights."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from jaxcrs.errors import JaxcrsError
from jaxcrs.store.folder import RESTORE

Estimates = Mapping[str, tuple[tuple[int, ...], Iterator[np.ndarray]]]  # rows and columns; and their values, in order


def write_estimates(folder: Path, estimates: Estimates) -> list[str]:
    """A few places at a time, so that memory stays flat. Returns the files' names."""
    for name, (shape, parts) in estimates.items():
        with (folder / f"{name}.npy").open("wb") as file:
            for part in parts:
                if not file.tell():
                    header = {"descr": np.lib.format.dtype_to_descr(part.dtype), "fortran_order": False}
                    np.lib.format.write_array_header_1_0(file, header | {"shape": (*shape, *part.shape[1:])})
                file.write(part.tobytes())
    return [f"{name}.npy" for name in estimates]


def gathered(estimates: Estimates) -> dict[str, np.ndarray]:
    flat = {name: np.concatenate(list(parts)) for name, (_, parts) in estimates.items()}
    return {name: values.reshape(*estimates[name][0], *values.shape[1:]) for name, values in flat.items()}


def read_estimate(folder: Path, name: str) -> np.ndarray:
    path = folder / f"{Path(name).name}.npy"
    try:
        return np.load(path, mmap_mode="r")
    except (OSError, ValueError, EOFError) as error:
        raise JaxcrsError(f"{path} is truncated or has been changed.", RESTORE) from error
