"""How near `labdd.coherence` comes to the truth, and whether its error bars cover it.

    python tests/benchmarks/coherence.py [--seeds 5] [--shots 2e7] [--picture FILE] [MODEL ...]
    python tests/benchmarks/coherence.py --steady 50

`worst` is the largest relative error of any time or density given, and `2σ` the share of them
within two standard errors of the truth. `bounds` counts the upper bounds that hold.
`--steady` counts false warnings of a change, in so many quick runs of each of two steady qubits.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

import labdd
from labdd._record.reader import RunReader
from labdd._results.report.axes import house_style, new_figure
from labdd._results.report.coherence_figures import draw_spectrum, draw_times
from labdd.sims import Device

sys.path.insert(0, str(Path(__file__).parents[1]))
from centre import Centre
from spectral import Noise, Qubit, device_t2, flicker, line


def device(**keys):
    slot, width = keys.pop("slot", 100e-9), keys.pop("width", 20e-9)
    merit = Device({"readout_error": 0.02} | keys, labdd.Timing(slot, width))
    qubit = merit.snapshot()
    low, high = qubit["flicker_band"]
    white = (1 / qubit["t2"] - 0.5 / qubit["t1"]) / np.pi**2 if qubit["t2"] else 0

    def density(f):
        band = 2 / np.pi * (np.arctan(high / f) - np.arctan(low / f))
        return qubit["flicker"] ** 2 / f * band + white

    return merit, density, lambda pulses, near: device_t2(merit, pulses, near)


def own(modes, white=0.0, scale=1.0, **keys):
    """`scale` slows everything down."""
    noise = Noise([(v / scale**2, c / scale, w / scale) for v, c, w in modes], white / scale)
    times = {"slot": 200e-9, "width": 20e-9, "grid": 4e-9, "t1": keys.pop("t1", 2e-3)}
    merit = Qubit(noise, **{key: time * scale for key, time in times.items()}, **keys)
    return merit, noise.density, merit.t2


PINK = flicker(4e3, 10, 1e8)
MODELS = {
    "device-flicker": lambda: device(flicker=5e3),
    "device-flawed": lambda: device(
        flicker=5e3, t1=500e-6, t2_star=10e-6, detuning=50e3, flip_error=0.02
    ),
    "transmon": lambda: device(preset="transmon", width=24e-9),
    "silicon-dot": lambda: device(preset="silicon_dot", slot=10e-6, width=1.6e-6),
    "nv-centre": lambda: device(preset="nv_centre", slot=200e-9, readout_error=0.41),
    "line": lambda: own(PINK + line(300, 300e3)),
    "strong-line": lambda: own(PINK + line(5000, 300e3)),
    "line-in-seconds": lambda: own(PINK + line(300, 300e3), scale=1e4),
    "line-in-microseconds": lambda: own(PINK + line(300, 300e3), scale=0.05),
    "line-bad-pulses": lambda: own(
        PINK + line(300, 300e3), depolarising=5e-4, dephasing=5e-4, readout=0.1
    ),
    "line-on-white": lambda: own(line(1500, 500e3), white=200, t1=400e-6),
    "lorentzian": lambda: own([(30e3**2, 0, 5e3)]),
}


def judged(values, errors, truths):
    values, errors, truths = map(np.asarray, (values, errors, truths))
    if not len(values):
        return "none"
    worst, covered = np.abs(values / truths - 1).max(), np.mean(abs(values - truths) < 2 * errors)
    return f"worst {worst:5.1%}, 2σ {covered:4.0%}"


def draw(found, density, t2, path):
    """The report's two plots, with the truth."""
    with RunReader(found.directory) as run, house_style():
        figure = new_figure(3.6)
        left, right = figure.subplots(1, 2)
        times, band = found.times.dropna(subset="t2")[1:], found.spectrum.frequency
        style = {"color": "black", "linewidth": 0.8, "label": "the truth", "zorder": 3}
        left.plot(times.pulses, 1e6 * np.array(list(map(t2, times.pulses, times.t2))), "+", **style)
        right.plot(band, density(band), **style)
        draw_times(left, run.findings())
        draw_spectrum(right, run.findings())
        figure.savefig(path, dpi=110)


def warned(found):
    return bool(found.events.message.str.contains("qubit changed").any())


def steady(runs):
    """The centre's batches share their calibration, and with it an error."""
    for name, merit, budget in (
        ("bits", lambda _: own(PINK, t1=300e-6)[0], {"shots": 1e6}),
        ("photons", Centre, {"qubit_time": "4 h"}),
    ):
        found = (labdd.coherence(merit(k), seed=k, max_pulses=8, **budget) for k in range(runs))
        print(
            f"{name}: {sum(map(warned, found))} of {runs} said that the qubit changed", flush=True
        )


def measure(name, seeds, shots, picture):
    times, densities, held, rounds, rows, changes = [], [], [], [], 0, 0
    for seed in range(seeds):
        merit, density, t2 = MODELS[name]()
        found = labdd.coherence(merit, shots=shots, seed=seed)
        if picture and (name, seed) == ("line", 0):
            draw(found, density, t2, picture)
        rows, changes = rows + len(found.times), changes + warned(found)
        rounds.append(found.rounds)
        for row in found.times.dropna(subset="t2").itertuples():
            times.append((row.t2, row.error, t2(row.pulses, row.t2)))
        known, bounded = (found.spectrum.dropna(subset=key) for key in ("density", "upper_bound"))
        densities += zip(known.density, known.error, density(known.frequency), strict=True)
        held += list(bounded.upper_bound >= density(bounded.frequency))
    print(
        f"{name:21} T2 {len(times)}/{rows}: {judged(*np.reshape(times, (-1, 3)).T)}   "
        f"S {len(densities)}: {judged(*np.reshape(densities, (-1, 3)).T)}   "
        f"bounds {sum(held)}/{len(held)}   rounds {max(rounds)}   changed {changes}",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(MODELS), metavar="MODEL")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--shots", type=float, default=2e7)
    parser.add_argument("--picture", type=Path, help="of the model `line`")
    parser.add_argument("--steady", type=int, metavar="RUNS")
    options = parser.parse_args()
    if options.steady:
        sys.exit(steady(options.steady))
    for model in options.models:
        measure(model, options.seeds, int(options.shots), options.picture)
