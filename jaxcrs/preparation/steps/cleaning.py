"""Steps that take noise out of the traces."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcrs.preparation import hum
from jaxcrs.preparation.batch import Batch
from jaxcrs.preparation.loud_noise import gather_weights
from jaxcrs.preparation.measurements import RAMP, TopMute, ceiling_for, gather_levels
from jaxcrs.preparation.records import Records
from jaxcrs.preparation.step import TraceStep
from jaxcrs.runtime.programs import run_light
from jaxcrs.survey.conditioned import Members


class Hum(TraceStep):
    name = "hum"
    shares: dict[float, float]  # by its frequency: of the traces in which a line stands out

    def fit(self, records: Records) -> None:
        batches = records.batches
        self.shares = {}
        if len(trials := hum.candidates(batches.frames)):
            lines, ratios = map(
                np.asarray, run_light(hum.prominence, batches.frames, batches.read(batches.sample), trials)
            )
            shares = zip(lines.tolist(), np.mean(ratios > hum.STANDS_OUT, axis=1).tolist(), strict=True)
            self.shares = {round(hertz, 3): share for hertz, share in shares if share > hum.FEWEST}

    def arrays(self, members: Members) -> Float[np.ndarray, " line"]:
        return np.array(list(self.shares))

    @staticmethod
    def apply(arrays: Float[Array, " line"], batch: Batch) -> Batch:
        return batch._replace(data=batch.data - hum.hum_of(batch.frames, batch.data, arrays)) if len(arrays) else batch

    def describe(self, records: Records) -> str:
        lines = [
            f"{hertz:.1f} Hz, which stands out in {share:.0%} of the traces" for hertz, share in self.shares.items()
        ]
        return f"subtracted {'; and '.join(lines)}" if lines else "none found"


class FirstArrivals(TopMute):
    name = "mute"

    def fit(self, records: Records) -> None:
        """No trace is muted whole, or the bins might shift without it."""
        latest = records.batches.frames.sample_times[-3]
        self.until(records, np.minimum(records.clear_from - RAMP * records.period / 2, latest))

    def describe(self, records: Records) -> str:
        if not (arrivals := records.first_arrivals):
            return "no first arrivals stand out, so it ends a period after a wave at v0"
        (_, near), (distance, far) = arrivals.curve[[0, -1]]
        words = f"first arrivals end at {near:.2f} s at the shot, and at {far:.2f} s at {distance:.0f} m"
        return words + f"; followed in {arrivals.zones} zones" * (arrivals.zones > 0)


class LoudNoise(TraceStep):
    """Ground roll and bursts."""

    name = "denoise"

    def fit(self, records: Records) -> None:
        self.ceiling = ceiling_for(*gather_levels(records))

    def arrays(self, members: Members) -> Float[np.ndarray, " frequency"]:
        return self.ceiling

    @staticmethod
    def apply(arrays: Float[Array, " frequency"], batch: Batch) -> Batch:
        _, power, cover = batch.transformed()
        weights = jax.vmap(partial(gather_weights, batch.frames, arrays))(*batch.by_gather()).reshape(power.shape)
        band = jnp.sqrt(arrays)
        lowered = jnp.sum((weights < 0.5) * cover[..., None] * band, axis=(1, 2))
        return batch._replace(
            weights=batch.weights * weights, lowered=lowered / (cover.sum(axis=1) * band.sum() + 1e-9)
        )

    def describe(self, records: Records) -> str:
        share = records.run["weighted_down"]
        return f"weighted down {share:.0%} of the cells of time and frequency, as ground roll or bursts"
