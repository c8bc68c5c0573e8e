"""One tile of output locations, as a pass sees it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxcrs.imaging.batches import Kernel, run_kernel
from jaxcrs.imaging.kinds.base import Kind
from jaxcrs.imaging.neighbourhood import Tile, bins_in
from jaxcrs.imaging.plan import Plan
from jaxcrs.imaging.spread import Spread, make_spread

Arrays = dict[str, np.ndarray]  # each with one leading row per location
Earlier = Callable[[str, Tile], Arrays]


def _nothing_earlier(name: str, region: Tile) -> Arrays:
    raise LookupError(f"this block was made outside a run, so it has no pass {name!r}")


@dataclass(frozen=True, eq=False)
class Block:
    """`earlier(name, region)` gives what a finished pass found anywhere in the survey."""

    plan: Plan
    tile: Tile
    earlier: Earlier = _nothing_earlier

    @cached_property
    def bins(self) -> np.ndarray:
        return bins_in(self.tile, self.plan.binning.shape)

    @cached_property
    def prestack(self) -> Spread:
        """The traces as the search sees them."""
        return make_spread(self.plan, self.tile, "prestack", soften=True)

    @cached_property
    def unsoftened(self) -> Spread:
        """The traces as they are stacked."""
        return make_spread(self.plan, self.tile, "prestack")

    def run(
        self,
        kernel: Kernel,
        spread: Spread,
        nodes: Any,
        chosen: np.ndarray,
        counts: Any = None,
        kind: Kind | None = None,
    ) -> Any:
        kind = self.plan.kind if kind is None else kind
        return run_kernel(kernel, kind, spread, nodes, chosen, counts, memory=self.plan.settings.memory)
