"""How far finite π/2 pulses move a rig's score from the dry run's, free of shot noise.

    python tests/benchmarks/rig_tomography.py

The samples that the rig would upload for examples/rig.yaml are propagated exactly.
"""

from functools import cache
from pathlib import Path

import numpy as np
from scipy.linalg import expm

import labdd
from labdd._sequences.gates import PAULIS
from labdd._study.study import load_study
from labdd.instruments import Limits
from labdd.instruments._experiment.plan import references, tomography_shots
from labdd.instruments._experiment.tomography import SURVIVAL
from labdd.instruments._samples.render import renderers


def main():
    study = load_study(Path(__file__).parents[2] / "examples" / "rig.yaml")
    space, simulation = study.space, study.simulation
    h0 = simulation.h0() / simulation.time_unit
    half = len(h0) // 2

    @cache
    def propagator(volts, samples):
        drive = np.pi * simulation.wiring.drive * np.tensordot(volts, PAULIS[1:], 1)
        return expm(-1j * (h0 + np.kron(drive, np.eye(half))) * samples / study.backend.sample_rate)

    def evolution(volts):
        edges = np.flatnonzero(np.diff(volts, prepend=np.inf, append=np.inf).any(axis=0))
        unitary = np.eye(len(h0))
        for start, samples in zip(edges, np.diff(edges), strict=False):
            unitary = propagator(tuple(volts[:, start].tolist()), samples) @ unitary
        return unitary

    def excited(shot):
        """From the first driven sample to the marker's rise."""
        state, started = np.eye(len(h0))[:, :half], False
        for waveform, repeats in shot:
            volts, read = waveform.volts, waveform.marker.any()
            volts = volts[:, : waveform.marker.argmax()] if read else volts
            if not started and volts.any():
                state = evolution(volts[:, volts.any(axis=0).argmax() :]) @ state
                started, repeats = True, repeats - 1
            if started and volts.size:
                state = np.linalg.matrix_power(evolution(volts), repeats) @ state
            if read:
                return np.sum(np.abs(state[half:]) ** 2) / half
        raise ValueError("The shot has no readout.")

    kinds = {
        "good": np.array([space.parse(text * 2) for text in ("XYXYYXYX", "XZXZZXZX", "YZYZZYZY")]),
        "random": space.sample(12, np.random.default_rng(0)),
    }
    print("π/2 pulse  sequences  cycles  median score  largest difference")
    for width in (7e-9, 14e-9, 20e-9):
        setup = study.backend.model_copy(update={"tomography_width": width, "max_amplitude": None})
        renderer = renderers(setup, Limits(volts=0.75))(space)
        for kind, indices in kinds.items():
            for cycles in (1, study.measure.cycles):
                batch = labdd.Batch(space, indices, cycles)
                ideal = simulation.dry_run(setup.timing()).evaluate(batch).values
                shots = tomography_shots(batch, setup.timing(), SURVIVAL)
                lost = np.reshape([excited(renderer.steps(shot)) for shot in shots], (-1, 6))
                _, one = references(shots[0].cycle)
                measured = 1.5 * lost.mean(axis=1) / excited(renderer.steps(one))
                print(
                    f"{width * 1e9:6.0f} ns  {kind:9}  {cycles:6}  {np.median(ideal):12.2g}  "
                    f"{np.abs(measured - ideal).max():18.1e}"
                )


if __name__ == "__main__":
    main()
