"""The demo: the shortest way from raw records to a migrated image."""

from pathlib import Path

import jaxcrs
from jaxcrs.cli.runtime import loading, prepare_to_compute
from jaxcrs.cli.terminal import TerminalProgress, show

# Nearly all of a first run is compiling, and these choices leave much less to compile.
NO_STATICS: "jaxcrs.PrepareOptions" = {"statics": False, "polarity": False}
CLASSIC_STACK: "jaxcrs.StackOptions" = {"mute": "none", "operator": "crs", "image": "plain"}


def run_demo(out: Path, overwrite: bool) -> None:
    from jaxcrs.store.painter import painter_waiting

    with painter_waiting():
        with loading("jaxcrs.processing.process"):
            raw, model = jaxcrs.synthetic.preset("raw-flat")
        show(f"The preset `raw-flat`: {len(raw)} raw traces, with first arrivals, ground roll, hum and bursts.")
        prepare_to_compute()
        v0 = model.medium.v0
        with loading("jaxcrs.plotting"), TerminalProgress() as progress:
            prepared = jaxcrs.prepare(raw, v0=v0, progress=progress, **NO_STATICS).survey
        with TerminalProgress() as progress:
            result = jaxcrs.stack(prepared, v0=v0, out=out, overwrite=overwrite, progress=progress, **CLASSIC_STACK)
        migration = jaxcrs.migrate(result, out=out / "migration", overwrite=overwrite)
    from jaxcrs.plotting import journey_figure, saved

    shot = raw.source[:, 0] == raw.source[len(raw) // 2, 0]
    shots = {"A raw shot": raw.traces(shot), "Prepared": prepared.traces(shot)}
    saved(journey_figure(shots, (raw.receiver - raw.source)[shot, 0], result, migration), out / "demo.png")
    show(f"The stack and its attributes are in {out / 'overview.png'}")
    show(f"The migrated image is in {out / 'migration'}. Look at {out / 'demo.png'}")
    show("That was the classic CRS stack. `jaxcrs process` adds statics, topography and the adaptive image:")
    show("  jaxcrs synth raw-land --out raw.sgy\n  jaxcrs process raw.sgy --v0 2000 --out line")
