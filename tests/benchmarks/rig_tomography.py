"""How far finite π/2 pulses move a rig's score from the dry run's, free of shot noise.

    python tests/benchmarks/rig_tomography.py

The samples that the rig would upload for examples/rig.yaml are propagated exactly.
"""

from functools import cache
from pathlib import Path

import numpy as np
from labdd.instruments import Limits
from labdd.instruments._render import Renderer
from labdd.instruments._tomography import SURVIVAL
from scipy.linalg import expm

import labdd
from labdd._sequences.gates import PAULIS
from labdd._study.study import load_study


def main():
    study = load_study(Path(__file__).parents[2] / "examples" / "rig.yaml")
    space, simulation = study.space, study.simulation
    h0 = simulation.h0() / simulation.time_unit
    half = len(h0) // 2

    @cache
    def propagator(volts, samples):
        drive = np.pi * simulation.wiring.drive * np.tensordot(volts, PAULIS[1:], 1)
        return expm(-1j * (h0 + np.kron(drive, np.eye(half))) * samples / study.backend.sample_rate)

    def excited(shot):
        volts = np.hstack([np.tile(waveform.volts, repeats) for waveform, repeats in shot])
        marker = np.hstack([np.tile(waveform.marker, repeats) for waveform, repeats in shot])
        volts = volts[:, volts.any(axis=0).argmax() : marker.argmax()]
        edges = np.flatnonzero(np.diff(volts, prepend=np.inf, append=np.inf).any(axis=0))
        state = np.eye(len(h0))[:, :half]
        for start, samples in zip(edges, np.diff(edges), strict=False):
            state = propagator(tuple(volts[:, start].tolist()), samples) @ state
        return np.sum(np.abs(state[half:]) ** 2) / half

    kinds = {
        "good": np.array([space.parse(text * 2) for text in ("XYXYYXYX", "XZXZZXZX", "YZYZZYZY")]),
        "random": space.sample(12, np.random.default_rng(0)),
    }
    print("π/2 pulse  sequences  cycles  median score  largest difference")
    for width in (7e-9, 20e-9):
        setup = study.backend.model_copy(update={"tomography_width": width})
        renderer = Renderer(setup, Limits(volts=0.75), space)
        for kind, indices in kinds.items():
            for cycles in (1, 32):
                batch = labdd.Batch(space, indices, cycles)
                ideal = simulation.dry_run(setup.timing()).evaluate(batch).values
                lost = [
                    np.mean([excited(shot) for shot in renderer.shots(row, cycles, SURVIVAL)])
                    for row in indices
                ]
                measured = 1.5 * np.array(lost) / excited(renderer.excited)
                print(
                    f"{width * 1e9:6.0f} ns  {kind:9}  {cycles:6}  {np.median(ideal):12.2g}  "
                    f"{np.abs(measured - ideal).max():18.1e}"
                )


if __name__ == "__main__":
    main()
