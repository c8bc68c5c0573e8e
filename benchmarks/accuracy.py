"""Errors against the models that made the data."""

import itertools

import numpy as np

import jaxcrs
from benchmarks.process import table
from jaxcrs.signals.filters import bandpass
from jaxcrs.synthetic import Diffractor, Horizon, Medium, Model, on_events, preset, score, signal_to_noise

LINE = {"v0": 2000, "midpoint_aperture": 200}
GAMMA = 3**0.5
MARGIN = 25  # CDPs at each end, over which the fold falls off


def _row(name, result, model):
    return {"case": name, **score(result, model), "snr_db at full fold": score(result, model, margin=MARGIN)["snr_db"]}


def _zero_offset(survey, model, result):
    variants = {"land, --no-smooth": {"smooth": False}, "land, --events 2": {"events": 2}}
    table(
        [
            _row("land", result, model),
            *(_row(name, jaxcrs.stack(survey, **LINE, **more), model) for name, more in variants.items()),
        ]
    )


def _common_offset(survey, model, result):
    variants = {"grid": {}, "vfsa": {"strategy": "vfsa"}, "from zero offset": {"start_from": result}}
    table(
        [
            _row(f"500 m, {name}", jaxcrs.stack(survey, **LINE, half_offset=500, **more), model)
            for name, more in variants.items()
        ]
    )


def _converted(survey):
    def stacked(model, **more):
        return jaxcrs.stack(model.survey(survey.source, survey.receiver, samples=601, noise=0.5), **LINE, **more)

    down, up = Medium(2000), Medium(2000 / GAMMA)
    planes = Horizon(800, x=2500, dip=0.15), Horizon(1350, x=2500, dip=-0.08)
    ps, starts = Model(down, planes, up), {"afresh": None, "from PP": stacked(Model(down, planes))}
    table(
        [_row(f"PS planes, {name}", stacked(ps, gamma=GAMMA, start_from=start), ps) for name, start in starts.items()]
    )
    curved = Model(
        down, (Horizon(850, x=2500, height=200, width=800), Horizon(1300, x=2500, height=-100, width=900)), up
    )
    rows = []
    for wrong in (0.9, 1.1):
        result = stacked(curved, gamma=wrong * GAMMA, operator="icrs5")
        error = 100 * np.abs(
            on_events(result.gamma, result.times, curved.attributes(result.locations.x).t0) / GAMMA - 1
        )
        rows.append(
            {
                "icrs5 starts at": f"{wrong} gamma",
                "median error, %": np.median(error),
                "90th percentile": np.percentile(error, 90),
            }
        )
    table(rows)


def _crossing(survey):
    def found(model, name, **more):
        result = jaxcrs.stack(model.survey(survey.source, survey.receiver, samples=401, noise=0.3), **LINE, **more)
        x = result.locations.x[MARGIN:-MARGIN]
        times = model.traveltimes(x, x)
        return (on_events(result[name][MARGIN:-MARGIN], result.times, times), np.abs(times[0] - times[1]), times)

    opposite = Model(Medium(2000), (Horizon(900, x=2500, dip=0.2), Horizon(900, x=2500, dip=-0.2)), amplitudes=(1, 0.6))
    amplitudes, apart, _ = found(opposite, "stack", events=2)
    mixed = Model(Medium(2000), (Diffractor(600, x=2500), Horizon(850)), amplitudes=(0.5, 1))
    kept, gap, times = found(mixed, "diffractions", diffractions=True)
    table([{
        "crossing amplitude / sum": float(amplitudes[0, apart.argmin()] / 1.6),
        "diffractor kept, to 1.2 s": float(kept[0, times[0] < 1.2].mean() / 0.5),
        "where it crosses": float(kept[0, gap < 0.04].mean() / 0.5),
        "reflector kept, at most": float(np.abs(kept[1, gap > 0.04]).max()),
    }])  # fmt: skip


def _amplitudes():
    """The adaptive image of one plane, under noise of half its peak in each trace."""
    survey, model = preset("land")[0], Model(Medium(2000), (Horizon(900, x=2500, dip=0.1),))
    result = jaxcrs.stack(model.survey(survey.source, survey.receiver, samples=401, noise=0.5), **LINE)
    table([{"a plane's amplitude": score(result, model, margin=MARGIN)["amplitude"]}])


def _no_offsets():
    """Diffractions a tenth as strong as the reflections, under noise of a fiftieth, in a zero-offset section."""
    x, times, medium = 12.5 * np.arange(240), 0.004 * np.arange(400), Medium(2200)
    points = Diffractor(420, x=700), Diffractor(650, x=1500), Diffractor(950, x=2200)
    layers = Horizon(560, x=1500, dip=0.03), Horizon(820, x=1200, height=50, width=900), Horizon(1200, dip=-0.08)
    arrivals, strong = Model(medium, points).traveltimes(x, x), Model(medium, layers).traces(x, x, times)
    fading = (arrivals.min(axis=1, keepdims=True) / arrivals)[..., None] ** 2
    weak = np.sum(0.1 * fading * [Model(medium, (point,)).traces(x, x, times) for point in points], axis=0)
    data = strong + weak + np.random.default_rng(0).normal(0, 0.02, weak.shape)
    result = jaxcrs.stack(jaxcrs.Survey.from_arrays(data, dt=0.004, source=x, receiver=x), v0=2000, diffractions=True)
    found, v_mig = result.diffractions, jaxcrs.migrate(result).v_mig
    crossed = np.abs(times - Model(medium, layers).traveltimes(x, x)[..., None]).min(axis=0) < 0.024
    at_apexes = np.array([v_mig[round(point.x / 12.5), round(point.depth / 4.4)] for point in points])
    table([{
        "no offsets: diffractions kept": np.vdot(found, weak) / np.vdot(weak, weak),
        "at crossings": np.vdot(found, weak * crossed) / np.vdot(weak, weak * crossed),
        "whole error, % of the reflections": 100 * np.linalg.norm(found - weak) / np.linalg.norm(strong),
        "worst apex velocity, %": 100 * np.abs(at_apexes / 2200 - 1).max(),
    }])  # fmt: skip


def _prestack(survey, model, result):
    offset, signal = np.abs(survey.offset), model.traces(survey.source, survey.receiver, survey.times)
    trended = signal * (1.3 - 0.8 * offset / 1500)[:, None]
    noisy = survey.with_samples(survey.traces() - signal + trended)
    enhanced, times = (jaxcrs.enhance(noisy, result).traces(), model.traveltimes(survey.source, survey.receiver)[:1])
    slopes = [np.polyfit(offset, on_events(data, survey.times, times)[0], 1)[0] for data in (enhanced, trended)]
    gain = signal_to_noise(enhanced, trended) - signal_to_noise(noisy.traces(), trended)
    table([{"enhancement gain, dB": gain, "amplitude trend kept": slopes[0] / slopes[1]}])

    rng, delay = np.random.default_rng(1), 0
    for points in (survey.source, survey.receiver):
        stations, of_trace = np.unique(points[:, 0], return_inverse=True)
        delay = delay + rng.normal(0, 0.004, len(stations))[of_trace]
    disturbed = survey.shifted(delay)
    blurred = jaxcrs.stack(disturbed, **LINE)
    corrected = jaxcrs.stack(jaxcrs.statics(disturbed, blurred).corrected, **LINE)
    shares = [score(r, model)["semblance"] / score(result, model)["semblance"] for r in (blurred, corrected)]
    table([{"share of the undisturbed semblance, with statics": shares[0], "corrected": shares[1]}])


def _standard_errors(survey, model):
    clean, rng, rows = (model.traces(survey.source, survey.receiver, survey.times), np.random.default_rng(0), [])
    names = [name + suffix for suffix in ("", "_std") for name in ("alpha", "r_nip", "k_n")]
    for band, smooth in itertools.product((None, (15, 50)), (True, False)):
        found = []
        for _ in range(8):
            noise = rng.standard_normal(clean.shape)
            noise = bandpass(noise, survey.dt, *band) if band else noise
            noisy = survey.with_samples(clean + 0.5 * noise / noise.std())
            result = jaxcrs.stack(noisy, **LINE, window=0.044, cdps=(77, 124), uncertainty=True, smooth=smooth)
            times = model.attributes(result.locations.x).t0
            found.append([on_events(result[name], result.times, times) for name in names])
        ratios = np.median(np.mean(found, axis=0)[3:] / np.std(found, axis=0, ddof=1)[:3], axis=(1, 2))
        rows.append(
            {"noise, Hz": band or "white", "smooth": smooth}
            | {f"{n} predicted / seen": float(r) for n, r in zip(names, ratios, strict=False)}
        )
    table(rows)


def relative_error(found, medium):
    """Of a tomogram, where its rays pass."""
    return np.abs(found.velocity / medium.velocity(found.locations.x[:, None], found.depths) - 1)[found.coverage > 0]


def _tomography(survey, model, result):
    lateral = Model(Medium(1800, 0.4, 0.08), (Horizon(500), Horizon(900, x=2500, dip=0.05), Horizon(1400)))
    other = jaxcrs.stack(lateral.survey(survey.source, survey.receiver, samples=401, noise=0.5), **LINE)
    rows = []
    for name, medium, stack in (("land", model.medium, result), ("lateral gradient", lateral.medium, other)):
        error = 100 * relative_error(jaxcrs.tomography(stack), medium)
        rows.append(
            {
                "tomography": name,
                "median velocity error, %": np.median(error),
                "90th percentile": np.percentile(error, 90),
            }
        )
    table(rows)


def accuracy(quick):
    survey, model = preset("land")
    result = jaxcrs.stack(survey, **LINE)
    _zero_offset(survey, model, result)
    if not quick:
        patch, truth = preset("patch")
        table([{"case": "patch", **score(jaxcrs.stack(patch, v0=2000, midpoint_aperture=125), truth)}])
        _common_offset(survey, model, result)
        _converted(survey)
        _crossing(survey)
        _amplitudes()
        _no_offsets()
        _prestack(survey, model, result)
        _standard_errors(survey, model)
        _tomography(survey, model, result)
