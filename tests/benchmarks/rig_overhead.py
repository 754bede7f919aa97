"""What uploads and readout cost for each candidate, beside the drivers' own file builders.

    python tests/benchmarks/rig_overhead.py

Times are this thread's processor time: labdd, the drivers and PyVISA. The virtual rig's time is
left out, and so are a real instrument's and a real network's, which the bytes and messages drive.
"""

import io
import time
from collections import Counter
from contextlib import ExitStack, redirect_stdout
from unittest.mock import patch

import numpy as np
from qcodes.instrument_drivers.Keysight import Keysight34465A
from qcodes.instrument_drivers.stanford_research import SR860
from qcodes.instrument_drivers.tektronix import TektronixAWG5014, TektronixAWG5208

import labdd
from labdd.instruments import Rig, RigBackend
from labdd.sims import VirtualRig

PAIRS = {
    ("AWG5208", "SR860"): (TektronixAWG5208, SR860),
    ("AWG5014C", "34465A"): (TektronixAWG5014, Keysight34465A),
}
KEYS = {"slot": "40 ns", "amplitude": "250 mV", "channel_z": 3, "reset_time": "10 us"}
SPACE = labdd.SequenceSpace("pauli", 32)
BATCH = labdd.Batch(SPACE, SPACE.sample(64, np.random.default_rng(0)), cycles=32, shots=100)
PEER_STEPS = 100  # Its cost for each sample is measured on these, and scaled to the whole program.


def upstream(awg, program):
    """The seconds and bytes for a file with one waveform for each step."""
    steps = program.steps[:PEER_STEPS]
    repeats, none = [count for _, count in steps], [0] * len(steps)
    start = time.thread_time()
    if isinstance(awg, TektronixAWG5208):
        tracks = [[np.vstack([w.volts[c], w.marker]) for w, _ in steps] for c in range(3)]
        file = awg.makeSEQXFile(none, repeats, none, none, none, tracks, [1.0] * 3, "peer")
    else:
        tracks = [[w.volts[c] for w, _ in steps] for c in range(3)]
        markers = [[w.marker.astype(int) for w, _ in steps]] * 3
        file = awg.make_awg_file(tracks, markers, markers, repeats, none, none, none)
    scale = sum(len(w) for w, _ in program.steps) / sum(len(w) for w, _ in steps)
    return (time.thread_time() - start) * scale, len(file) * scale


def measure(models, drivers, cleanup):
    virtual = cleanup.enter_context(
        VirtualRig({"bath_qubits": 1}, awg=models[0], readout=models[1])
    )
    with redirect_stdout(io.StringIO()):
        awg, meter = (
            driver(role, virtual.addresses[role], visalib="@py")
            for role, driver in zip(("awg", "readout"), drivers, strict=True)
        )
    rig = Rig("rig", awg, meter, **KEYS)
    for instrument in (awg, meter, rig):
        cleanup.callback(instrument.close)
    backend = RigBackend(rig)
    backend.open(SPACE)
    backend.evaluate(BATCH)  # The first batch also sets the instruments up.

    seconds, programs = Counter(), []

    def timed(adapter, name, part):
        method = getattr(adapter, name)

        def wrapper(*arguments):
            programs.extend(arguments if name == "load" else ())
            start = time.thread_time()
            result = method(*arguments)
            seconds[part] += time.thread_time() - start
            return result

        cleanup.enter_context(patch.object(adapter, name, wrapper))

    player, readout = rig._acquisition.player, rig._acquisition.readout
    timed(player, "load", "upload")
    for adapter, name in ((player, "play"), (player, "playing"), (readout, "count")):
        timed(adapter, name, "triggering")
    for name in ("configure", "arm", "fetch"):
        timed(readout, name, "readout")
    before, start = len(virtual.transcript), time.thread_time()
    backend.evaluate(BATCH)
    total, sent = time.thread_time() - start, [text for _, text in virtual.transcript[before:]]

    n, (program,) = len(BATCH), programs
    size = sum(int(text.split("<")[1].split()[0]) for text in sent if " bytes>" in text)
    peer_seconds, peer_size = upstream(awg, program)
    playing = backend.duration(BATCH)
    parts = ", ".join(f"{part} {1e3 * spent / n:.2f}" for part, spent in seconds.items())
    print(f"{' + '.join(models)}, for each candidate:")
    print(
        f"  {1e3 * total / n:.1f} ms in all ({parts}), beside {1e3 * playing / n:.0f} ms of shots"
    )
    print(f"  {size / n / 1e3:.0f} kB uploaded, {len(sent) / n:.1f} messages")
    print(
        f"  the driver's own builder: {peer_size / size:.0f} times the bytes, and to build them "
        f"{peer_seconds / seconds['upload']:.1f} times the upload's time"
    )


def main():
    print(f"{len(BATCH)} sequences of {SPACE.length} slots, 32 cycles, 100 shots a setting")
    for models, drivers in PAIRS.items():
        with ExitStack() as cleanup:
            measure(models, drivers, cleanup)


if __name__ == "__main__":
    main()
