"""A `Rig` on the unmodified upstream drivers, against the virtual rig."""

from contextlib import ExitStack
from itertools import count
from pathlib import Path

import numpy as np
import pytest
import yaml
from qcodes.instrument_drivers.Keysight import Keysight34465A
from qcodes.instrument_drivers.stanford_research import SR860, SR865A
from qcodes.instrument_drivers.tektronix import TektronixAWG5014, TektronixAWG5208

import labdd
from labdd._backend import outputs as _outputs
from labdd._backend.merit import RunContext
from labdd.instruments import Rig, RigBackend
from labdd.instruments._samples import acquisition
from labdd.instruments._vendors import visa
from labdd.sims import VirtualRig
from labdd.sims._virtual.settings import BathSimulation

EXAMPLES = Path(__file__).parents[2] / "examples"
DRIVERS = {
    "AWG5208": TektronixAWG5208,
    "AWG5014C": TektronixAWG5014,
    "SR860": SR860,
    "SR865A": SR865A,
    "34465A": Keysight34465A,
}
KEYS = {
    "slot": "40 ns",
    "amplitude": "250 mV",
    "channel_z": 3,
    "readout_time": "20 us",
    "reset_time": "1 us",
}
QUBITS = {
    "perfect": {"norm": 0, "bath_qubits": 1},
    "noisy": {"seed": 1, "bath_qubits": 2, "readout_error": 0.02},
}
NAMES = (f"instrument{k}" for k in count())


class Lab:
    space = labdd.SequenceSpace("pauli", 16)

    def __init__(self, cleanup, qubit, simulation, awg, readout, wrap, keys):
        self.simulation = BathSimulation(kind="bath", **QUBITS[qubit] | simulation)
        self.virtual = cleanup.enter_context(VirtualRig(self.simulation, awg=awg, readout=readout))
        self.virtual._readout.dead_time = 200e-6
        self.awg, self.meter = (
            DRIVERS[model](next(NAMES), self.virtual.addresses[role], visalib="@py")
            for role, model in (("awg", awg), ("readout", readout))
        )
        cleanup.callback(self.awg.close)
        cleanup.callback(self.meter.close)
        self.keys = KEYS | keys
        self.rig = Rig(next(NAMES), *wrap(self.awg, self.meter), **self.keys)
        cleanup.callback(self.rig.close)
        self.backend = RigBackend(self.rig)
        self.notes = []
        self.backend.run_context = context = RunContext()
        context.note = lambda *note: self.notes.append(note)

    def batch(self, *sequences, space=None, random=0, cycles=1, shots=100):
        space = space or self.space
        drawn = space.sample(random, np.random.default_rng(0))
        return labdd.Batch(space, np.array([*map(space.parse, sequences), *drawn]), cycles, shots)

    def evaluate(self, batch):
        self.backend.open(batch.space)
        return self.backend.evaluate(batch)

    def check(self, **keys):
        self.backend.open(self.space)
        return self.backend.check(self.batch(random=1, **keys))

    def dry_run(self):
        return self.simulation.dry_run(self.backend.timing)

    def exact(self, batch):
        return self.dry_run().evaluate(labdd.Batch(batch.space, batch.indices, batch.cycles)).values

    def pulls(self, batch):
        """How many standard errors each score lies from the simulator's exact one."""
        scores = self.evaluate(batch)
        return (scores.values - self.exact(batch)) / scores.errors

    def sent(self, start):
        texts = (text.lstrip(":") for _, text in self.virtual.transcript)  # As within a message.
        return [text for text in texts if text.upper().startswith(start)]

    def measure(self):
        """One score, which is 0 if a perfect qubit got the right pulses."""
        return self.evaluate(self.batch(random=1, shots=25)).values[0]

    def settings(self):
        """What each virtual instrument holds, where that is not its default."""
        return [
            {key: held for key, held in one.values.items() if held != one.settings[key[0]].default}
            for one in (self.virtual._awg, self.virtual._readout)
        ]

    @property
    def faults(self):
        return [message for kind, message in self.notes if kind == "fault"]

    @property
    def parked(self):
        return not self.virtual.outputs and not self.virtual.playing


@pytest.fixture(autouse=True)
def no_trailing_readings(monkeypatch):
    """A virtual reading never trails its trigger, so waiting for a lost one only costs time."""
    monkeypatch.setattr(acquisition, "_GRACE", 0.0)


@pytest.fixture(autouse=True)
def nothing_left_to_park():
    """A rig that a test has put out of reach would be tried again when pytest ends."""
    yield
    for park in list(_outputs._live):
        _outputs.release(park)


@pytest.fixture(autouse=True)
def no_address_left_claimed(monkeypatch):
    """A later virtual rig, in any process, may be given the same port, and would be refused."""
    claim, locks = visa.claim, []
    monkeypatch.setattr(visa, "claim", lambda address: locks.append(claim(address)) or locks[-1])
    yield
    assert not [lock.release() for lock in locks if lock.is_locked]


@pytest.fixture
def lab():
    with ExitStack() as cleanup:
        # The AWG5014C's files cost a third as much to build and read as the AWG5208's XML.
        def make(qubit="noisy", awg="AWG5014C", readout="SR860", *, wrap=None, sim=None, **keys):
            wrap = wrap or (lambda *both: both)
            return Lab(cleanup, qubit, sim or {}, awg, readout, wrap, keys)

        yield make


@pytest.fixture
def examples():
    return EXAMPLES


@pytest.fixture
def study(tmp_path):
    """Writes the example study and its station with changes. None removes a backend key."""

    def write(backend=None, station=None, **sections):
        content = yaml.safe_load((EXAMPLES / "rig.yaml").read_text(encoding="utf-8")) | sections
        keys = content["backend"] | (backend or {})
        content["backend"] = {key: value for key, value in keys.items() if value is not None}
        instruments = yaml.safe_load((EXAMPLES / "station.yaml").read_text(encoding="utf-8"))
        for name, entry in (station or {}).items():
            kept = {} if "type" in entry else instruments["instruments"][name]
            instruments["instruments"][name] = kept | entry
        (tmp_path / "station.yaml").write_text(yaml.safe_dump(instruments))
        (tmp_path / "rig.yaml").write_text(yaml.safe_dump(content))
        return tmp_path / "rig.yaml"

    return write
