"""How close a result comes to the model that made its data."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxcrs.signals.arrays import PerSample
from jaxcrs.synthetic.model import Model


def on_events(
    section: Float[np.ndarray, "... sample"],
    axis: PerSample,
    times: Float[np.ndarray, "event location"],
) -> Float[np.ndarray, "event location"]:
    """A section's values at the samples of its time axis nearest to `times` (s), shape (event, location).

    NaN stands for a time that is off the record.
    """
    section = section.reshape(times.shape[1], -1)
    sample = np.rint((times - axis[0]) / (axis[1] - axis[0])).astype(int)
    values = section[np.arange(len(section)), np.clip(sample, 0, section.shape[1] - 1)]
    return np.where((sample >= 0) & (sample < section.shape[1]), values, np.nan)


def signal_to_noise(found: np.ndarray, true: np.ndarray) -> float:
    """The energy of `true` over that of the difference, dB. Nothing is scaled to fit."""
    return float(10 * np.log10(np.sum(true**2, dtype=float) / np.sum((found - true) ** 2, dtype=float)))


def score(result: Any, model: Model, *, margin: int = 0) -> dict[str, float]:
    """Median errors on the events, and the stack against the noise-free section.

    Args:
        result: A stack of the model's data, with its line along x.
        model: What made them.
        margin: Leave out this many locations at each edge, where the fold falls off.

    Returns:
        "snr_db", "amplitude" (the stack's projection on the true section) and the mean "semblance" on the
        events. In 2D: "alpha_deg", "r_nip_percent", and "k_n_percent" as a share of K_NIP. In 3D:
        "slope_deg" and "m_percent" (M's diagonal). At a common offset: "beta_s_deg" and "beta_g_deg".
    """
    inner = tuple(slice(margin, count - margin) for count in result.locations.shape)
    points = result.locations[inner].points
    v0 = result.settings["v0"]
    half = np.array([result.settings["half_offset"] or 0.0, 0.0])
    source = points - half
    receiver = points + half
    clean = model.traces(source, receiver, result.times)
    times = model.traveltimes(source, receiver)
    stack = result.stack[inner].reshape(clean.shape)

    def found(name: str) -> np.ndarray:
        return on_events(result[name][inner], result.times, times)

    if result.settings["half_offset"] is not None:
        step = np.array([1.0, 0.0])
        p_s = (model.traveltimes(source + step, receiver) - model.traveltimes(source - step, receiver)) / 2
        p_g = (model.traveltimes(source, receiver + step) - model.traveltimes(source, receiver - step)) / 2
        sines = {"beta_s": p_s * v0, "beta_g": p_g * v0 / result.settings["gamma"]}
        errors = {f"{name}_deg": np.degrees(found(name) - np.arcsin(sine)) for name, sine in sines.items()}
    elif not result.locations.is_line:
        true = model.attributes(points)
        errors = {
            "slope_deg": np.degrees(np.hypot(found("w_x") - true.w[..., 0], found("w_y") - true.w[..., 1]) * v0 / 2),
            "m_percent": 100 * (np.stack([found("m_xx") / true.M[..., 0, 0], found("m_yy") / true.M[..., 1, 1]]) - 1),
        }
    else:
        true = model.attributes(points)
        errors = {
            "alpha_deg": np.degrees(found("alpha") - true.alpha),
            "r_nip_percent": 100 * (found("r_nip") * true.k_nip - 1),
            "k_n_percent": 100 * (found("k_n") - true.k_n) / true.k_nip,
        }
    return {name: float(np.nanmedian(np.abs(error))) for name, error in errors.items()} | {
        "snr_db": signal_to_noise(stack, clean),
        "amplitude": float(np.sum(stack * clean) / np.sum(clean**2)),
        "semblance": float(np.nanmean(found("semblance"))),
    }
