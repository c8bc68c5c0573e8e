"""A velocity model in depth, and its folder."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
from jaxtyping import Float

from jaxcrs import deferred
from jaxcrs.errors import JaxcrsError
from jaxcrs.store.folder import files_of, read_run
from jaxcrs.store.labelled import labelled, of_sections
from jaxcrs.store.schema import TomographyRecord
from jaxcrs.store.sections import read_locations, read_rows, section_layout, write_sections
from jaxcrs.store.stored import Stored, opened
from jaxcrs.store.tables import read_table, write_table
from jaxcrs.survey.bins import Locations

PICKS = "picks.csv"
PICK_LENGTHS = ("x", "y", "r_nip", "x_nip", "y_nip", "z_nip")


@dataclass(frozen=True, eq=False)
class Tomogram(Stored):
    """A velocity model under a line or a map. Its images have shape (location, depth), or (inline, crossline, depth).

    Attributes:
        velocity: m/s.
        coverage: How many normal rays pass within about 100 m. Trust the velocity only there.
        locations: Where the columns are.
        picks: Columns of shape (pick,): `x` (m from a line's first location; in 3D, `x` and `y` on the map), `t0` (s),
            `alpha` (rad), `r_nip` (m), `semblance`, the reflection point `x_nip`, `y_nip` and `z_nip` (m), and
            `misfit`, relative, in R_NIP.
        run: The content of `run.json`. Its "misfit" is the median size of that misfit, step by step, and its
            "agreement" that of the held-out traces, round by round.
        uncertainty: The standard error of the velocity, %; None in a folder that has none.
        model: What was fitted, as a function of one point for `jaxcrs.nip_waves`: your own module, or the spline.
            A folder does not keep it.
    """

    velocity: Float[np.ndarray, "... depth"]
    coverage: Float[np.ndarray, "... depth"]
    locations: Locations
    picks: dict[str, Float[np.ndarray, " pick"]]
    run: TomographyRecord
    uncertainty: Float[np.ndarray, "... depth"] | None = field(default=None, kw_only=True)
    model: Any = field(default=None, kw_only=True, repr=False)
    _files: tuple[Path, ...] = field(default=(), kw_only=True, repr=False)  # those it was loaded from
    _inputs: tuple[Path, ...] = field(default=(), kw_only=True, repr=False)  # those it was made from

    def __repr__(self) -> str:
        return f"<Tomogram of shape {self.velocity.shape}: {self.velocity.min():.4g} to {self.velocity.max():.4g} m/s>"

    @property
    def depths(self) -> Float[np.ndarray, " depth"]:
        """The depth axis, m, from 0 at the datum."""
        return self.run["settings"]["depth_step"] * np.arange(self.velocity.shape[-1])

    @property
    def _sections(self) -> dict[str, np.ndarray]:
        images = {"velocity": self.velocity, "coverage": self.coverage, "uncertainty": self.uncertainty}
        return {name: image for name, image in images.items() if image is not None}

    def _figure(self) -> "deferred.Figure":
        from jaxcrs.plotting import tomogram_figure

        return tomogram_figure(self._sections, self.locations, self.depths, self.picks, self.run)

    def to_xarray(self) -> "deferred.Dataset":
        """The images and the picks, with named axes and units. It needs the `xarray` extra."""
        units = dict.fromkeys(PICK_LENGTHS, "m") | {"t0": "s", "alpha": "rad"}
        picks = {f"pick_{name}": labelled("pick", values, units.get(name, "")) for name, values in self.picks.items()}
        return of_sections(self._sections, self.locations, "depth", self.depths, self.run).assign(picks)

    def _write(self, folder: Path) -> list[str]:
        sections = {name: image.reshape(-1, image.shape[-1]) for name, image in self._sections.items()}
        write_sections(folder, self.run, self.locations, [(np.arange(self.locations.x.size), sections)])
        write_table(folder / PICKS, self.picks | {"alpha": np.degrees(self.picks["alpha"])})
        return [*(f"{name}.sgy" for name in sections), PICKS]

    @classmethod
    def _open(cls, folder: Path, run: Any) -> Self:
        layouts = {name: section_layout(folder, run, name) for name in run["sections"]}
        images: Any = {
            name: read_rows(own, np.arange(own.traces)).reshape(*run["shape"], -1) for name, own in layouts.items()
        }
        picks = read_table(folder / PICKS)
        picks["alpha"] = np.radians(picks["alpha"])
        locations = read_locations(layouts["velocity"], run)
        return cls(**images, locations=locations, picks=picks, run=run, _files=files_of(folder, run))


def as_tomogram(model: Tomogram | str | os.PathLike[str]) -> Tomogram:
    """Opened first if it is given as its folder, or as the `velocity.sgy` in that."""
    if isinstance(model, Tomogram):
        return model
    cure = "Give a folder that `jaxcrs tomography` has written, a file of `jaxcrs velocities`, or a constant in m/s."
    if not isinstance(model, str | os.PathLike):
        raise JaxcrsError(f"A {type(model).__name__} is no velocity model.", cure)
    folder = Path(model).absolute()
    folder = folder.parent if folder.name == "velocity.sgy" else folder
    run = read_run(folder)
    if run["kind"] != "tomography":
        raise JaxcrsError(f"{model} holds a result of the kind {run['kind']}, not a velocity model.", cure)
    return opened(folder, run)
