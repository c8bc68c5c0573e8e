"""Records of earlier releases, as today's code reads them. No other module knows which release lacked what.

Format 1 kept no estimates beside its sections. Format 2 added them, and then grew by entries that have defaults.
"""

from typing import Any

from jaxcrs.store.schema import Run, StackRecord, schema_of


def upgrade(run: Run) -> dict[str, Any]:
    """The same record with every entry of today's."""
    source = run["input"]
    new = {"code": "", "unit": 1.0, "warnings": [], "seconds": {}} | _entries_of_its_kind(run) | dict(run)
    new["input"] = {"options": source["reading"], "digests": [], "stored_units": None} | source
    if schema_of(run)[0] is StackRecord:
        return _stack(new)
    if run["kind"] in ("migration", "tomography"):
        new["settings"] = {"datum": None} | run["settings"]
    return new


def _entries_of_its_kind(run: Run) -> dict[str, Any]:
    if run["kind"] == "tomography":
        return {
            "domain": "depth",
            "sections": [name.removesuffix(".sgy") for name in run["files"] if name.endswith(".sgy")],
            **({} if "datum" in run["settings"] else {"lacks_datum": True}),
            "agreement": [],
        }
    return {"migration": {"offsets": []}, "statics": {"applied": True}, "process": {"parts": {}}}.get(run["kind"], {})


def _stack(run: dict[str, Any]) -> dict[str, Any]:
    settings = run["settings"]
    has_datum = settings["datum"] is not None
    earlier_ways = {
        "mute": "none",
        "image": "adaptive" if run.get("chosen_apertures") else "plain",
        "topography": "vertical" if has_datum else None,
        "replacement_velocity": settings["v0"] if has_datum else None,
        "mute_from": "datum" if has_datum else None,
        "sea_floor": "auto",
        "corridor": None,
    }
    entries = {
        "domain": "time",
        "has_offsets": True,
        "chosen_apertures": [],
        "chosen_memory": False,
        "bandwidth": 1.5 / run["dominant_period"],  # a Ricker wavelet's
        "record_start": run["t_first"],
        "record_end": run["t_first"] + run["dt"] * (run["samples"] - 1),
        "longest_offset": None,
        "sea_floor": None,
    }
    estimated = {"first": {}, "selection": [], "found_bins": False, "nodes": [], "classes": [], "axes": {}}
    estimated["offset_moments"] = [[1.0, 0.0], [0.0, 1.0]]
    return (entries | run) | {
        "settings": earlier_ways | settings,
        "working": estimated | run.get("working", {}),
    }
