"""A migrated image, with any gathers."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxcrs import deferred
from jaxcrs.stacking.result import Places, Result, Source
from jaxcrs.store.estimates import Estimates
from jaxcrs.store.labelled import labelled, of_sections
from jaxcrs.store.schema import MigrationRecord
from jaxcrs.store.sections import GATHERS, gather_rows, read_rows, section_layout
from jaxcrs.survey.bins import Locations


class Migration(Result):
    """A migrated image, `migrated`. Its kind is "migration".

    In time it also holds its RMS velocity, `v_mig`; and in depth the model's `velocity` and `coverage`.
    """

    run: MigrationRecord  # pyright: ignore[reportIncompatibleVariableOverride]

    def __init__(
        self, run: Any, locations: Locations, sections: Mapping[str, Source], folder: Path | None = None
    ) -> None:
        super().__init__(run, locations, sections, folder)
        self._gathers: Any = self._sections.pop(GATHERS, None)
        if folder and run["offsets"]:
            self._gathers = section_layout(folder, run, GATHERS)

    @property
    def offsets(self) -> Float[np.ndarray, " offset"]:
        """The mean offset of each trace of a gather, m; none if a section was migrated."""
        return np.array(self.run["offsets"])

    @property
    def gathers(self) -> Float[np.ndarray, "... offset sample"]:
        """A prestack migration's, shaped (location, offset, sample) or (inline, crossline, offset, sample)."""
        gathers = self._gathers_at(np.arange(self.locations.x.size))
        return gathers.reshape(*self.locations.shape, *gathers.shape[1:])

    def __getattr__(self, name: str) -> Float[np.ndarray, "... sample"]:
        return self._gathers_at(np.arange(0)) if name == GATHERS else super().__getattr__(name)

    def _gathers_at(self, locations: Places) -> Float[np.ndarray, "location offset sample"]:
        if self._gathers is None:
            raise AttributeError("Only a migration of prestack traces has gathers. Migrate with prestack=.")
        shape = -1, len(self.offsets), self.run["samples"]
        if self.folder:
            return read_rows(self._gathers, gather_rows(self.run, locations)).reshape(shape)
        return self._gathers.reshape(shape)[locations]

    @property
    def domain(self) -> str:
        """Either "time" or "depth"."""
        return self.run["domain"]

    @property
    def times(self) -> Float[np.ndarray, " sample"]:
        """The axis of an image in time, s."""
        return self._axis("time")

    @property
    def depths(self) -> Float[np.ndarray, " sample"]:
        """The axis of an image in depth, m."""
        return 1e3 * self._axis("depth")

    def _axis(self, domain: str) -> Float[np.ndarray, " sample"]:
        if domain != self.domain:
            raise AttributeError(f"This image is in {self.domain}. Its axis is .{self.domain}s.")
        return super().times

    def to_xarray(self) -> "deferred.Dataset":
        """The image, its velocity and any gathers, with named axes and units. It needs the `xarray` extra."""
        axis = self.times if self.domain == "time" else self.depths
        found = of_sections({name: self[name] for name in self.names}, self.locations, self.domain, axis, self.run)
        if self._gathers is None:
            return found
        gathers = labelled((*map(str, found.migrated.dims[:-1]), "offset", self.domain), self.gathers)
        return found.assign(gathers=gathers).assign_coords(offset=labelled("offset", self.offsets, "m"))

    def _piece(self, locations: Places) -> dict[str, np.ndarray]:
        return super()._piece(locations) | ({} if self._gathers is None else {GATHERS: self._gathers_at(locations)})

    def _kept_estimates(self) -> Estimates:
        return {}
