"""Every program of every command, compiled for an H100. These are counts from the compiler: nothing runs on a card.

The commands run on the CPU, for their data. Each program that they call is called for the H100 too, as far as the
end of its compilation, through the same code and with that card as JAX's default device.
"""

import contextlib
import re
import shlex
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
from jax.extend.core import get_opaque_trace_state

from benchmarks import h100
from benchmarks.process import table
from jaxcrs import devices

LINE = "line.sgy --v0 2000 --midpoint-aperture 100"
COMMANDS = [
    f"stack {LINE} --out result",
    "migrate result --out in-time",
    "tomography result --out model",
    "migrate result --velocity model --out in-depth",
    "tomography result --prestack line.sgy --out flattening",
    "migrate result --prestack line.sgy --velocity model --out gathers",
    "velocities result --kind interval --format csv --out velocities.csv",
    "inspect line.sgy --attributes result --cdp 20 --out gather.png",
    "enhance line.sgy --attributes result --out enhanced.sgy",
    "statics line.sgy --attributes result --rounds 1 --out statics",
    f"stack {LINE} --events 2 --diffractions --uncertainty --out layers",
    f"stack {LINE} --max-offset 550 --image plain --operator crs --strategy b --joint-scan --out plain",
    f"stack {LINE} --max-offset 550 --image plain --operator icrs5 --gamma 1.1 --start-from result --out converted",
    f"stack {LINE} --half-offset 150 --strategy vfsa --out at-offset",
    "stack result/stack.sgy --v0 2000 --diffractions --out no-offsets",
    "stack patch.sgy --v0 2000 --midpoint-aperture 100 --bin-size 25 --out volume",
    "migrate volume --out volume-in-time",
    "migrate volume --prestack patch.sgy --out volume-gathers",
    "enhance patch.sgy --attributes volume --out patch-enhanced.sgy",
    "process raw.sgy --v0 2000 --out processed",
    "process sea.sgy --v0 1500 --marine --geometry 2d --out at-sea",
    f"stack {LINE} --velocities 0:2000,1:2100 --no-refine --sea-floor 0.3 --out guided",
    "prepare patch.sgy --v0 2000 --bin-size 25 --out prepared",
]


class Shadow:
    """Compiles for the card, once each, whatever is called on the CPU."""

    def __init__(self, card):
        self.card, self.pool, self.seen, self.jobs = card, ThreadPoolExecutor(1), set(), []
        self.lock, self.untraced = threading.Lock(), get_opaque_trace_state()

    def _once(self, key, name, compile_):
        with self.lock:
            if key not in self.seen:
                self.seen.add(key)
                self.jobs.append((name, self.pool.submit(compile_)))

    def submit(self, compiled, device):
        """As the pool of the engine's rehearsal."""
        program = compiled.__self__
        self._once(program, program.function.__name__, lambda: compiled(device))

    def follow_the_engine(self):
        from jaxcrs.runtime import programs

        def run(*call, on_the_cpu=programs._run):
            with jax.default_device(self.card), programs.rehearsing(self):
                on_the_cpu(*call)
            return on_the_cpu(*call)

        programs._run = run

    def follow_plain_jit(self):
        """For the programs that bypass the engine. It must come before the modules that make them are imported."""
        shadow, real_jit = self, jax.jit

        class Jitted:
            def __init__(self, function, **options):
                self.jitted = real_jit(function, **options)
                self.trace, self.lower, self.eval_shape = self.jitted.trace, self.jitted.lower, self.jitted.eval_shape

            def __call__(self, *arguments, **keywords):
                shadow._of_call(self.jitted, arguments, keywords)
                return self.jitted(*arguments, **keywords)

        def jit(function, **options):
            is_ours = sys._getframe(1).f_globals["__name__"].startswith("jaxcrs.")
            return (Jitted if is_ours else real_jit)(function, **options)

        jax.jit = jit

    def _of_call(self, jitted, *given):
        if get_opaque_trace_state() != self.untraced:  # part of a larger program, even if no argument is traced
            return
        leaves, structure = jax.tree.flatten(given)
        shapes = [
            jax.ShapeDtypeStruct(x.shape, x.dtype) if isinstance(x, jax.Array | np.ndarray) else x for x in leaves
        ]
        arguments, keywords = jax.tree.unflatten(structure, shapes)

        def compile_():
            with jax.default_device(self.card):
                return jitted.lower(*arguments, **keywords).compile(h100.OPTIONS)

        self._once((jitted, repr(shapes)), jitted.__name__, compile_)

    def rows(self):
        """Of the programs that are new since the last call. One that did not compile raises its error."""
        jobs, self.jobs = self.jobs, []
        return [{"program": name, **self._counts(job.result())} for name, job in jobs]

    def _counts(self, compiled):
        (output, *_), text = jax.tree.leaves(compiled.output_shardings), compiled.as_text()
        if output.device_set != {self.card}:
            raise RuntimeError(f"A program was compiled for {output.device_set}, not for the card.")
        return {
            "fused kernels": len(re.findall(r" fusion\(", text)),
            "library calls": len(re.findall(r" (?:custom-call|fft)\(", text)),
            "loops": len(re.findall(r" while\(", text)),
            "work MiB": compiled.memory_analysis().temp_size_in_bytes / 2**20,
        }


def write_surveys():
    import jaxcrs
    from jaxcrs.synthetic import Horizon, Medium, Model

    model = Model(Medium(2000), (Horizon(300, x=500, dip=0.1), Horizon(500, x=500, height=30, width=400)))
    midpoint, h = (a.ravel() for a in np.meshgrid(25.0 * np.arange(40), np.arange(-275.0, 276, 50), indexing="ij"))
    jaxcrs.write(model.survey(midpoint - h, midpoint + h, samples=160, noise=0.2), "line.sgy")
    midpoint, h = np.random.default_rng(0).uniform(-1, 1, (2, 1500, 2)) * [[[125]], [[200]]]
    jaxcrs.write(model.survey(midpoint - h, midpoint + h, samples=160, noise=0.2), "patch.sgy")
    jaxcrs.write(jaxcrs.synthetic.preset("raw-land", size=0.3)[0], "raw.sgy")
    jaxcrs.write(jaxcrs.synthetic.preset("raw-marine", size=0.5)[0], "sea.sgy")


def main(quick):
    if packages := h100.missing():
        print(f"Skipped: XLA's GPU compiler is not installed. Get it with: pip install --no-deps {' '.join(packages)}")
        return
    shadow = Shadow(h100.device())
    devices.mebibytes_of = lambda device: None if device.platform == "cpu" else h100.MEBIBYTES  # it cannot be asked
    shadow.follow_plain_jit()
    shadow.follow_the_engine()
    from typer.testing import CliRunner

    from benchmarks.card.commands import COMPUTE_NOTHING, MADE_OF_THE_OTHERS
    from jaxcrs.cli.commands import app

    known = {line.split()[0] for line in COMMANDS} | COMPUTE_NOTHING | MADE_OF_THE_OTHERS
    if others := {command.name for command in app.registered_commands} - known:
        raise RuntimeError(f"Add {', '.join(sorted(others))} to COMMANDS.")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_surveys()
        for line in COMMANDS[: 2 if quick else None]:
            done = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
            if done.exit_code:
                raise RuntimeError(f"jaxcrs {line} failed:\n{done.output}")
            print(f"`jaxcrs {line}`\n")
            if rows := shadow.rows():
                table(rows)
            else:
                print("No new program.\n")
    print(f"All {len(shadow.seen)} programs compiled for the {shadow.card.device_kind}. None was run on it.")


if __name__ == "__main__":
    main("--quick" in sys.argv)
