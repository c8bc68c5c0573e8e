"""What a stack estimated, kept beside its sections as NumPy files: picks, fields, weights and its floating datum."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxcrs.errors import JaxcrsError
from jaxcrs.store.folder import RESTORE
from jaxcrs.survey.bins import Locations

Estimates = Mapping[str, tuple[tuple[int, ...], Iterator[np.ndarray]]]  # rows and columns; and their values, in order

GROUND = "ground"  # the estimate that holds every bin's elevations
SURFACE = "surface"  # and that with the sections before they are carried to the datum
_PLACES = ("x", "y", "cdp", "inline", "crossline")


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


def structured(members: Mapping[str, np.ndarray], leading: int = 2) -> np.ndarray:
    """Arrays that share their leading axes, as one array with named members."""
    types = [(name, values.dtype.newbyteorder("<"), values.shape[leading:]) for name, values in members.items()]
    records = np.empty(next(iter(members.values())).shape[:leading], types)
    for name, values in members.items():
        records[name] = values
    return records


def ground_records(
    locations: Locations, floating: Float[np.ndarray, "row column"], ground: Float[np.ndarray, "row column"]
) -> np.ndarray:
    places = {name: getattr(locations, name).reshape(ground.shape) for name in _PLACES}
    return structured(places | {"floating_datum": floating, "ground": ground})


def locations_in(ground: np.ndarray, is_line: bool) -> Locations:
    return Locations(*(np.array(ground[name][0] if is_line else ground[name]) for name in _PLACES))
