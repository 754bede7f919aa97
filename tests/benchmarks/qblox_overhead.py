"""labdd's own time to compile and decode a full batch for a Cluster, over the time of its shots.

    python tests/benchmarks/qblox_overhead.py

The vendor's driver runs on its dummy transport, and the bins are made beforehand. Times are
processor time, the least of five. A real Cluster's network and assembler are left out.
"""

import contextlib
import tempfile
import time
from types import SimpleNamespace

import numpy as np
from qblox_instruments import Cluster, ClusterType

import labdd
from labdd.instruments import QbloxBackend
from labdd.instruments._experiment.plan import Tomography
from labdd.instruments._experiment.tomography import SURVIVAL

SEQUENCES, LENGTH, CYCLES, SHOTS, SHOT_TIME = 64, 64, 256, 100, 250e-6
KEYS = {
    "slot": 60e-9,
    "width": 20e-9,
    "amplitude": 0.4,
    "readout_amplitude": 0.1,
    "readout_time": 400e-9,
    "reset_time": SHOT_TIME,
}
SPACES = {
    "±X and ±Y, mirrored": labdd.SequenceSpace([0, 90, 180, 270], LENGTH),
    "eight phases, not mirrored": labdd.SequenceSpace(list(range(0, 360, 45)), LENGTH, False),
}
RNG = np.random.default_rng(0)


def acquisitions(batch, timing):
    """As the driver returns them, in lists."""
    shots = Tomography([batch], timing, SURVIVAL).shots
    chances = [0.3 if shot.cycles else 0.02 + 0.96 * bool(shot.before) for shot in shots]
    ones = (RNG.random((SHOTS, len(shots))) < chances).ravel()
    i, q = ones + 0.1 * RNG.normal(size=(2, len(ones)))
    bins = {"integration": {"path0": i.tolist(), "path1": q.tolist()}, "avg_cnt": [1] * len(ones)}
    return {"shots": {"acquisition": {"bins": bins}}}


def measure(cluster, name, space):
    drive, readout = cluster.module2.sequencer0, cluster.module4.sequencer0
    merit, seconds, sent = QbloxBackend(drive, readout, **KEYS), [], SimpleNamespace()
    merit.open(space)
    drive.sequence = lambda content: setattr(sent, "drive", content)
    readout.sequence = lambda content: setattr(sent, "readout", content)
    readout.get_acquisitions = lambda: sent.bins
    for _ in range(5):
        batch = labdd.Batch(space, space.sample(SEQUENCES, RNG), CYCLES, SHOTS)
        sent.bins = acquisitions(batch, merit.timing)
        start = time.process_time()
        merit.evaluate(batch)
        seconds.append(time.process_time() - start)
    merit.close()
    shots = merit.shot_cost(SEQUENCES, SHOTS) * SHOT_TIME
    lines = [len(content["program"].splitlines()) for content in (sent.drive, sent.readout)]
    print(
        f"{name}: {1e3 * min(seconds):.0f} ms beside {shots:.1f} s of shots, a ratio of "
        f"{min(seconds) / shots:.4f}; programs of {lines[0]:,} and {lines[1]:,} instructions"
    )


def main():
    print(f"{SEQUENCES} sequences of {LENGTH} slots, {CYCLES} cycles, {SHOTS} shots a setting")
    modules = {2: ClusterType.CLUSTER_QCM_RF, 4: ClusterType.CLUSTER_QRM_RF}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        cluster = Cluster("cluster", dummy_cfg=modules)
        cluster.module4.disconnect_inputs()
        for module, port in ((cluster.module2, "out0"), (cluster.module4, "io0")):
            module.disconnect_outputs()
            module.sequencer0.connect_sequencer(port)
            module.sequencer0.mod_en_awg(True)
        for name, space in SPACES.items():
            measure(cluster, name, space)
        cluster.close()


if __name__ == "__main__":
    main()
