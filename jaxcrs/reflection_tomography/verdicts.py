"""What a user is told of a fit."""

import numpy as np

from jaxcrs.errors import JaxcrsError
from jaxcrs.reflection_tomography.fitting import MOST_STEPS, Fitted

POOR_FIT = 0.15  # in R_NIP; field lines and complex geology reach a fifth of it


def doubts_of_fit(fit: Fitted, has_own_model: bool, has_own_optimiser: bool) -> list[str]:
    """Of the fit to the attributes."""
    steps = len(fit.history) - 1
    doubts = []
    if has_own_optimiser and not (steps and fit.is_settled):
        outcome = "had not settled" if steps else "found nothing better than the start"
        doubts += [f"The optimiser {outcome}. Suit its rate to the sizes of the parameters, or leave it out."]
    elif not fit.is_settled:
        doubts += [
            f"The fit did not converge in {MOST_STEPS} steps, so the model may be unfinished. Raise --smoothness; or "
            "in Python go on from it, with this tomogram's `model` as `model=`."
        ]
    if fit.history[-1] > POOR_FIT:
        doubts += [
            f"The model misses half the picks by over {fit.history[-1]:.0%}, so do not trust it. "
            + "Give your model more freedom, or a start nearer the truth. " * has_own_model
            + "If the picks are noise or multiples, raise --min-semblance, or stack again with --v-min and --v-max."
        ]
    return doubts


def check_fitted(velocity: np.ndarray, coverage: np.ndarray) -> None:
    """Only a user's own parts can lead there."""
    if not (np.isfinite(velocity).all() and coverage.any() and velocity[coverage > 0].min() > 0):
        raise JaxcrsError(
            "The fit has ended at velocities that are not positive.",
            "Give a penalty that has a least value, such as a square, and a model that stays positive.",
        )


def verdict_of_held_out(agreement: list[float]) -> str:
    first = f"Agreement of the held-out traces, from 0 for noise to 1: {agreement[0]:.3f} in the attributes' model"
    if len(agreement) == 1:
        return f"{first}, and no better in any finer one. So that model stays."
    return f"{first}, and {agreement[-1]:.3f} after round {len(agreement) - 1}."
