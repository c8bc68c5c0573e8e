"""The times at which a section has operators, and how wavelets at those times make traces."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxcrs.coherence.interpolation import padded_in_time
from jaxcrs.coherence.kernels import Window


@dataclass(frozen=True)
class NodeAxis:
    """A node every `hop` samples, from the first to beyond the last. Every second node is the centre of a cell."""

    samples: int
    dt: float
    t_first: float
    hop: int

    @property
    def cells(self) -> int:
        return -(-(self.samples - 1) // (2 * self.hop)) + 1

    @property
    def nodes(self) -> int:
        return 2 * self.cells - 1

    @property
    def cell_length(self) -> float:
        """In s: about a wavelet."""
        return 2 * self.hop * self.dt

    @property
    def clock(self) -> Float[np.ndarray, " node"]:
        """Each node's time, s."""
        return (self.t_first + self.hop * self.dt * np.arange(self.nodes)).astype(np.float32)

    @property
    def times(self) -> Float[np.ndarray, " node"]:
        """Each node's t0, which operators need positive."""
        return np.maximum(self.clock, np.float32(self.dt / 2))

    @property
    def cell_times(self) -> Float[np.ndarray, " cell"]:
        return self.times[::2]

    @property
    def recorded(self) -> Float[np.ndarray, " node"]:
        """0 before the shot, when nothing reflects."""
        return (self.clock > -self.dt / 2).astype(np.float32)

    @property
    def nearest(self) -> Int[np.ndarray, " sample"]:
        """Each sample's node."""
        return (np.arange(self.samples) + self.hop // 2) // self.hop

    @property
    def wavelet(self) -> Window:
        """What a node contributes to a trace: it ends just short of the next nodes."""
        return Window(self.hop - 1, "cubic")

    def node_of(self, time: Array) -> Int[Array, "..."]:
        return jnp.clip((time - self.t_first) / (self.hop * self.dt) + 0.5, 0, self.nodes - 1).astype(jnp.int32)

    def cell_of(self, time: Array) -> Int[Array, "..."]:
        return jnp.clip((time - self.t_first) / self.cell_length + 0.5, 0, self.cells - 1).astype(jnp.int32)

    def overlapped(self, wavelets: Float[Array, "... node lag"]) -> Float[Array, "... sample"]:
        """Each wavelet fades into the next, with weights that add to 1. One lag stands for a constant."""
        hop = self.hop
        wavelets = jnp.broadcast_to(wavelets, (*wavelets.shape[:-1], 2 * hop - 1))
        padded = jnp.pad(wavelets, [(0, 0)] * (wavelets.ndim - 2) + [(0, 1), (1, 0)])
        share = (np.arange(hop) / hop).astype(np.float32)
        joined = padded[..., :-1, hop:] * (1 - share) + padded[..., 1:, :hop] * share
        return joined.reshape(*joined.shape[:-2], -1)[..., : self.samples]

    def spread(self, values: Float[Array, "... node"]) -> Float[Array, "... sample"]:
        """Linear interpolation, of NumPy's arrays too."""
        if not isinstance(values, np.ndarray):
            return self.overlapped(values[..., None])
        node, lag = np.divmod(np.arange(self.samples), self.hop)
        share = (lag / self.hop).astype(np.float32)
        return values[..., node] * (1 - share) + values[..., np.minimum(node + 1, self.nodes - 1)] * share

    def averaged(self, traces: Float[Array, "... sample"]) -> Float[Array, "... node"]:
        """The mean of the samples nearest to each node."""
        length = self.nodes * self.hop
        padded = padded_in_time(traces, self.hop // 2, length - self.samples)
        return padded[..., :length].reshape(*traces.shape[:-1], self.nodes, self.hop).mean(axis=-1)
