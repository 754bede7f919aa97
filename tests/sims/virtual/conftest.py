"""A small client of the virtual rig, made only of the upstream QCoDeS drivers."""

from contextlib import ExitStack
from itertools import count

import numpy as np
import pytest
from qcodes.instrument_drivers.Keysight import Keysight34465A
from qcodes.instrument_drivers.stanford_research import SR860, SR865A
from qcodes.instrument_drivers.tektronix import TektronixAWG5014, TektronixAWG5208

from labdd.sims import VirtualRig

DRIVERS = {
    "AWG5208": TektronixAWG5208,
    "AWG5014C": TektronixAWG5014,
    "SR860": SR860,
    "SR865A": SR865A,
    "34465A": Keysight34465A,
}
NAMES = count()


class Lab:
    """Waveforms are (4, n): the volts of I, Q and Z, and the marker, at 1 GS/s."""

    def __init__(self, rig, awg, readout):
        self.rig = rig
        self.awg, self.meter = (
            DRIVERS[model](f"virtual{next(NAMES)}", rig.addresses[role], visalib="@py")
            for role, model in (("awg", awg), ("readout", readout))
        )
        self.is_5208, self.is_lockin = awg == "AWG5208", readout != "34465A"

    def close(self):
        self.awg.close()
        self.meter.close()

    @staticmethod
    def waveform(*parts, length=2400):
        """(samples, I, Q, Z, marker) parts, after as many zeros as make up the length."""
        samples = np.concatenate([np.tile(np.c_[list(rest)], n) for n, *rest in parts], axis=1)
        return np.pad(samples.astype(float), ((0, 0), (max(length - samples.shape[1], 0), 0)))

    def shot(self, volts, high=25_000, low=5000):
        """A 40 ns pulse on I, which is π at 0.25 V, and the readout."""
        return self.waveform((40, volts, 0, 0, 0), (high, 0, 0, 0, 1), (low, 0, 0, 0, 0))

    def load(self, waveforms, repeats=None, go_to=None, waits=None, name=None):
        none = [0] * len(waveforms)
        repeats, go_to, waits = repeats or [1] * len(none), go_to or none, waits or none
        if self.is_5208:
            tracks = [[w[[axis, 3]] for w in waveforms] for axis in range(3)]
            name = name or f"s{next(NAMES)}"
            data = self.awg.makeSEQXFile(waits, repeats, none, none, go_to, tracks, [1.0] * 3, name)
            self.awg.sendSEQXFile(data, "test.seqx")
            self.awg.loadSEQXFile("test.seqx")
            self.awg.sample_rate(1e9)
            for track, channel in enumerate(self.awg.channels[:3], 1):
                channel.setSequenceTrack(name, track)
                channel.awg_amplitude(1.0)
                channel.resolution(15)
        else:
            self.awg.clock_freq(1e9)
            tracks = [[2 * w[axis] for w in waveforms] for axis in range(3)]
            markers, unused = ([[k * w[3] for w in waveforms]] * 3 for k in (1, 0))
            self.awg.make_send_and_load_awg_file(
                tracks, markers, unused, repeats, waits, go_to, none
            )
        for channel in self.awg.channels[:3]:
            channel.state(1)

    def arm(self, shots):
        if self.is_lockin:
            self.meter.buffer.capture_config("X,Y")
            self.meter.buffer.set_capture_length_to_fit_samples(shots)
            self.meter.buffer.start_capture("ONE", "SAMP")
        else:
            self.meter.trigger.source("EXT")
            self.meter.trigger.slope("POS")
            self.meter.trigger.delay(0)
            self.meter.trigger.count(shots)
            self.meter.aperture_time(20e-6)
            self.meter.autozero("OFF")
            self.meter.init_measurement()

    def play(self):
        self.awg.write("AWGControl:RUN")

    def count(self):
        if self.is_lockin:
            return self.meter.buffer.count_capture_bytes() // 8
        return int(self.meter.ask("DATA:POINts?"))

    def fetch(self):
        """Every reading, scaled so that |0⟩ is 0 and |1⟩ is 1."""
        shots = self.count()
        if self.is_lockin:
            self.meter.buffer.stop_capture()
            data = self.meter.buffer.get_capture_data(shots)
            volts = np.hypot(data["X"], data["Y"])
        else:
            self.meter.abort_measurement()
            volts = self.meter.fetch()
        return (volts - 0.01) / 0.02

    def measure(self, shots):
        self.arm(shots)
        self.play()
        # The rig computes shots only while it is asked, and a busy machine needs several turns.
        for _ in range(30):
            if self.count() >= shots:
                break
        readings = self.fetch()[:shots]
        self.awg.stop()
        return readings

    def error(self):
        return int(self.awg.ask("SYST:ERR?").split(",")[0])


@pytest.fixture
def make_lab():
    """Its qubit is perfect unless keys of a `simulation` section say otherwise."""
    with ExitStack() as stack:

        def make(awg="AWG5208", readout="SR860", **keys):
            keys = keys if "kind" in keys else {"norm": 0, "bath_qubits": 1, **keys}
            rig = stack.enter_context(VirtualRig(keys, awg=awg, readout=readout))
            lab = Lab(rig, awg, readout)
            stack.callback(lab.close)
            return lab

        yield make


@pytest.fixture
def lab(make_lab):
    return make_lab()
