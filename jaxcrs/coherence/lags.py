"""Cross-correlations in a few numbers each."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float


@dataclass(frozen=True)
class Lags:
    """Correlations are kept to `reach` samples on each side, as the first `count` terms of their Fourier series."""

    reach: int
    count: int
    dt: float

    @staticmethod
    def of(limit: float, period: float, dt: float) -> "Lags":
        """For delays up to `limit` s, and frequencies up to three times the dominant one."""
        reach = 4 * int(np.ceil((1.5 * limit + period) / dt / 4))
        return Lags(reach, min(4 * int(np.ceil(1.5 * reach * dt / period)), reach - 1), dt)

    @property
    def hertz(self) -> Float[np.ndarray, " frequency"]:
        return np.arange(1, self.count + 1) / (2 * self.reach * self.dt)

    def spectra(
        self, traces: Float[Array, "row sample"], pilots: Float[Array, "row sample"]
    ) -> Complex[Array, "row f"]:
        size = 128 * -(-(traces.shape[1] + self.reach) // 128)
        lags = np.arange(-self.reach, self.reach)
        correlation = jnp.fft.irfft(jnp.fft.rfft(traces, size) * jnp.fft.rfft(pilots, size).conj(), size)[:, lags]
        taper = np.clip(4 * (1 - np.abs(lags) / self.reach), 0, 1) / self.reach
        series = taper[:, None] * np.exp(-2j * np.pi * self.dt * np.outer(lags, self.hertz))
        return jnp.matmul(correlation, series.astype(np.complex64), precision="highest")
