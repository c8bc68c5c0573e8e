"""What `run.json` says of a stack, and what its user is told at the start."""

import hashlib
from typing import Any

import numpy as np

from jaxcrs.runtime.programs import jax_settings
from jaxcrs.settings import Settings, as_recorded
from jaxcrs.stacking.plan import Plan
from jaxcrs.store.folder import new_run
from jaxcrs.store.provenance import described_input


def record(plan: Plan, **entries: Any) -> Any:
    """A `StackRecord`, in the user's units; with these further entries."""
    binned = plan.binned
    priors = plan.priors
    survey = plan.survey
    times = survey.times[binned.output_samples]
    start = priors.start and priors.start.run["signature"]
    measured = {
        "settings": as_recorded(vars(plan.settings)),
        "dt": survey.dt,
        "t_first": round(float(times[0]), 9),
        "dominant_period": binned.band.period,
        "bandwidth": binned.band.width,
        "record_start": round(float(survey.t_first), 9),
        "record_end": round(float(survey.times[-1]), 9),
        "longest_offset": 2 * binned.longest_half_offset * plan.kind.has_offsets,
        "sea_floor": None if priors.sea_floor is None else np.percentile(priors.sea_floor, [0, 100]).tolist(),
    }
    fields = [hashlib.sha256(np.ascontiguousarray(field.theta).data).hexdigest() for field in priors.fields]
    guide = priors.guide_source and priors.guide_source["fingerprint"]
    return new_run(
        plan.kind.name,
        *(start, fields, guide, priors.floor_hash, plan.space.chosen, plan.kind.identity, jax_settings()),
        input=described_input(survey)
        | {"start_from": start, "velocities": priors.guide_source, "sea_floor": priors.floor_hash},
        shape=list(plan.binning.locations[binned.selected].shape),
        domain="time",
        samples=len(times),
        unit=survey.unit,
        has_offsets=plan.kind.has_offsets,
        chosen_apertures=list(plan.space.chosen),
        noise_level=round(plan.space.noise_level, 3),
        **plan.scale.undone.entries(measured),
        **entries,
    )


def summary(plan: Plan, given: Settings) -> list[str]:
    """The geometry, and the settings that matter most, in the form of their options."""
    settings = plan.scale.undone.settings(plan.settings)
    frequency = plan.scale.time / plan.binned.band.period
    searched = "for the search; the image weights its traces" if plan.is_adaptive else "from the data"

    def varying(name: str, unit: str) -> str:
        profile = settings.profile(name)
        return f"{profile} {unit}" + " (time in s:value)" * (len(profile.times) > 1)

    mute = settings.mute if isinstance(settings.mute, str) else ",".join(f"{x:g}:{t:g}" for x, t in settings.mute)
    # By name: the value, and where its default comes from.
    rows = {
        "bin_size": (",".join(f"{size:.5g}" for size in np.ravel(settings.bin_size)) + " m", "from the data"),
        "midpoint_aperture": (varying("midpoint_aperture", "m"), searched),
        "max_offset": (varying("max_offset", "m"), searched if settings.half_offset is None else "from the data"),
        "offset_aperture": (varying("offset_aperture", "m"), searched),
        "mute": (mute, "from the data"),
        "window": (f"{settings.window:g} s", "from the data"),
        "v_min": (varying("v_min", "m/s"), "from v0"),
        "v_max": (varying("v_max", "m/s"), "from v0"),
        "image": (settings.image, ""),
    }
    if settings.datum is not None:
        rows["datum"] = f"{settings.datum:g} m", "above the stations"
        rows["topography"] = settings.topography, f"to the datum of {settings.datum:g} m"
        rows["replacement_velocity"] = f"{settings.replacement_velocity:g} m/s", "v0"
    return [
        f"{plan.binning.explanation}: {' x '.join(map(str, plan.binning.shape))} bins, fold up to "
        f"{plan.index.fold.max()}, dominant frequency "
        + (f"{frequency / 1e6:.0f} MHz" if frequency > 1e6 else f"{frequency:.0f} Hz"),
        *(
            f"  {name.replace('_', ' '):20} {value}"
            + f"  (default, {origin})" * (getattr(given, name) in (None, "auto"))
            for name, (value, origin) in rows.items()
            if getattr(settings, name) is not None
        ),
    ]
