"""What `run.json` says of a stack, and what its user is told at the start."""

import hashlib
import json
import math
from collections.abc import Callable

import numpy as np

from jaxcrs.runtime.code import CODE
from jaxcrs.runtime.programs import jax_settings
from jaxcrs.runtime.progress import Progress
from jaxcrs.settings import Settings
from jaxcrs.stacking.plan import Plan
from jaxcrs.stacking.result import ANGLE_SETTINGS
from jaxcrs.store.folder import Run, new_run
from jaxcrs.store.provenance import described_input


def signed(run: Run, *more: object) -> Run:
    """The run with a hash of everything that determines its samples, beyond rounding."""
    settings = run["settings"]
    if settings.get("memory"):  # it only cuts the work into blocks, so every budget counts as the usual one
        settings = settings | {"memory": Settings.memory}
    determining = [CODE, run["kind"], settings, run["input"]["fingerprint"], *more]
    signature = hashlib.sha256(json.dumps(determining, sort_keys=True).encode()).hexdigest()
    return run | {"code": CODE, "signature": signature}


def warning_in(warnings: list[str], progress: Progress) -> Callable[[str], None]:
    """A function that tells the user, and adds to `warnings` for the run's record."""

    def warn(message: str) -> None:
        warnings.append(message)
        progress.warn(message)

    return warn


def floor_hash(plan: Plan) -> str | None:
    return None if plan.given_floor is None else hashlib.sha256(plan.given_floor.tobytes()).hexdigest()


def record(plan: Plan) -> Run:
    settings = plan.scale.undone.entries(vars(plan.settings))
    settings |= {name: round(math.degrees(settings[name]), 9) for name in ANGLE_SETTINGS if settings[name] is not None}
    settings["operator"] = getattr(settings["operator"], "__name__", settings["operator"])
    times = plan.survey.times[plan.output_samples]
    start = plan.start.run["signature"] if plan.start else None
    measured = {"dt": plan.survey.dt, "t_first": round(float(times[0]), 9), "dominant_period": plan.band.period}
    measured["bandwidth"] = plan.band.width
    measured["record_start"] = round(float(plan.survey.t_first), 9)
    measured["record_end"] = round(float(plan.survey.times[-1]), 9)
    measured["longest_offset"] = 2 * plan.longest_half_offset * plan.kind.has_offsets
    floor = None if plan.sea_floor is None else np.percentile(plan.sea_floor / plan.scale.time, [0, 100]).tolist()
    run = new_run(
        plan.kind.name,
        settings=settings,
        input=described_input(plan.survey)
        | {"start_from": start, "velocities": plan.guide_source, "sea_floor": floor_hash(plan)},
        shape=list(plan.binning.locations[plan.selected].shape),
        samples=len(times),
        unit=plan.survey.unit,
        has_offsets=plan.kind.has_offsets,
        chosen_apertures=list(plan.chosen),
        **plan.scale.undone.entries(measured),
        sea_floor=floor,
        noise_level=round(float(plan.noise_level), 3),
        warnings=[*plan.survey.warnings, *plan.warnings],
        seconds={},
        cpu_seconds={},
    )
    given = [hashlib.sha256(np.ascontiguousarray(field.theta).data).hexdigest() for field in plan.given]
    given += [plan.guide_source["fingerprint"]] if plan.guide_source else []
    given += filter(None, [floor_hash(plan)])
    return signed(run, start, *given, plan.chosen, plan.kind.identity, jax_settings())


def summary(plan: Plan, given: Settings) -> list[str]:
    """The geometry, and the settings that matter most, in the form of their options."""
    settings, fold = Settings(**plan.scale.undone.entries(vars(plan.settings))), plan.index.fold
    frequency = plan.scale.time / plan.band.period
    shape = " x ".join(map(str, plan.binning.shape))

    def varying(name: str, unit: str) -> str:
        profile = settings.profile(name)
        return f"{profile} {unit}" + " (time in s:value)" * (len(profile.times) > 1)

    values = {
        "bin_size": ",".join(f"{size:.5g}" for size in np.ravel(settings.bin_size or 0)) + " m",
        "midpoint_aperture": varying("midpoint_aperture", "m"),
        "max_offset": varying("max_offset", "m"),
        **({} if settings.half_offset is None else {"offset_aperture": varying("offset_aperture", "m")}),
        "mute": settings.mute if isinstance(settings.mute, str) else ",".join(f"{x:g}:{t:g}" for x, t in settings.mute),
        "window": f"{settings.window:g} s",
        "v_min": varying("v_min", "m/s"),
        "v_max": varying("v_max", "m/s"),
        "image": settings.image,
    }
    if settings.datum is not None:
        values |= {"datum": f"{settings.datum:g} m", "topography": settings.topography}
        values["replacement_velocity"] = f"{settings.replacement_velocity:g} m/s"
    if not plan.kind.has_offsets:
        del values["max_offset"]
    searched = "for the search; the image weights its traces" if plan.is_adaptive else "from the data"
    origins = {"v_min": "from v0", "v_max": "from v0", "midpoint_aperture": searched, "replacement_velocity": "v0"}
    origins |= {"datum": "above the stations", "topography": f"to the datum of {settings.datum or 0:g} m"}
    origins["image"] = "with an aperture left open" if plan.is_adaptive else "with both apertures given"
    origins["max_offset" if settings.half_offset is None else "offset_aperture"] = searched
    return [
        f"{plan.binning.explanation}: {shape} bins, fold up to {fold.max()}, "
        f"dominant frequency {f'{frequency / 1e6:.0f} MHz' if frequency > 1e6 else f'{frequency:.0f} Hz'}",
        *(
            f"  {name.replace('_', ' '):20} {value}"
            + (f"  (default, {origins.get(name, 'from the data')})" if getattr(given, name) in (None, "auto") else "")
            for name, value in values.items()
        ),
    ]
