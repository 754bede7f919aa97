"""The vendor's two stand-ins: its driver with a dummy transport, and q1simulator."""

import math
import subprocess
import sysconfig
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from qblox_instruments import Cluster, ClusterType
from qblox_instruments.ieee488_2 import module_dummy_transport
from scipy.special import chdtrc

import labdd
from labdd._backend.merit import RunContext
from labdd.instruments import QbloxBackend
from labdd.sims._virtual.cluster import VirtualCluster
from labdd.sims._virtual.settings import DeviceSimulation

KEYS = {
    "slot": 60e-9,
    "width": 20e-9,
    "amplitude": 0.4,
    "readout_amplitude": 0.1,
    "readout_time": 400e-9,
    "reset_time": 2e-6,
}
QUBIT = {"t1": "40 us", "detuning": "900 kHz", "flip_error": 0.03, "readout_error": 0.02}
RABI = math.pi / 20e-9 / 0.4  # So that the keys' square pulse is a π pulse.


class Bench:
    """A backend on two sequencers."""

    def __init__(self, drive, readout, keys):
        self.drive, self.readout, self.notes = drive, readout, []
        self.backend = QbloxBackend(drive, readout, **KEYS | keys)
        self.backend.run_context = context = RunContext()
        context.note = lambda *note: self.notes.append(note)

    def batch(self, *texts, gates="signed_xy", length=8, mirror=False, random=0, **measure):
        space = labdd.SequenceSpace(gates, length, mirror, stretch=measure.pop("stretch", 1))
        rows = [*map(space.parse, texts), *space.sample(random, np.random.default_rng(0))]
        return labdd.Batch(space, np.array(rows), **{"cycles": 3, "shots": 100} | measure)

    def said(self, kind):
        return [message for which, message in self.notes if which == kind]


class Witness(Bench):
    def exact(self, batch):
        simulator = self.simulation.dry_run(self.backend.timing)
        return simulator.evaluate(labdd.Batch(batch.space, batch.indices, batch.cycles)).values

    def agrees(self, batch):
        scores = self.backend.evaluate(batch)
        pulls = (scores.values - self.exact(batch)) / scores.errors
        return np.abs(pulls).max() < 4 and chdtrc(len(pulls), np.sum(pulls**2)) > 1e-3

    @property
    def parked(self):
        return all(
            each.run_state == "STOPPED"
            and not each.sync_en()
            and not each.rt_renderer.settings.marker
            and not each.rt_renderer.settings.awg_offs.any()
            for each in (self.drive, self.readout)
        )


@pytest.fixture
def keys():
    return dict(KEYS)


@pytest.fixture
def cleanup(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # The vendor's assembler writes its files here.
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def witness(cleanup):
    """A simulated qubit, driven by the samples that q1simulator renders."""

    def make(qubit=None, rabi=RABI, rf=True, **keys):
        simulation = DeviceSimulation(kind="device", **QUBIT | (qubit or {}))
        virtual = cleanup.enter_context(VirtualCluster(simulation, rabi, rf))
        made = Witness(virtual.drive, virtual.readout, keys)
        made.simulation, made.virtual = simulation, virtual
        cleanup.callback(made.backend.close)
        return made

    return make


@pytest.fixture(scope="session")
def assembler():
    """From 1.2 on it needs glibc 2.38. Without that, the pinned driver's assembler stands in."""
    transport = Path(module_dummy_transport.__file__)
    tried = subprocess.run(
        f'"{transport.parents[1]}/assemblers/q1asm_linux"', shell=True, capture_output=True
    )
    with pytest.MonkeyPatch.context() as patch:
        if lacking := b"GLIBC" in tried.stderr:
            pinned = Path(sysconfig.get_path("purelib"), *transport.parts[-3:])
            patch.setattr(module_dummy_transport, "__file__", str(pinned))
        yield "pinned" if lacking else "own"


@pytest.fixture(scope="module")
def shared_dummy(assembler):
    kinds = ("QCM", "QCM_RF", "QRM", "QRM_RF")
    modules = {slot: ClusterType[f"CLUSTER_{kind}"] for slot, kind in enumerate(kinds, 1)}
    cluster = Cluster("dummy", dummy_cfg=modules)
    yield cluster
    cluster.close()


@pytest.fixture
def cluster(shared_dummy):
    """The vendor's driver and assembler. Slots 1 and 3 are baseband, and 2 and 4 RF."""
    for slot, port in enumerate(("out0_1", "out1", "io0_1", "io0"), 1):
        module = shared_dummy.modules[slot - 1]
        module.disconnect_outputs()
        if module.is_qrm_type:
            module.disconnect_inputs()
        sequencer = module.sequencer0
        sequencer.connect_sequencer(port)
        settings = {"mod_en_awg": True, "nco_freq": 80e6, "marker_ovr_en": False}
        for key, value in (settings | {"cont_mode_en_awg_path0": False}).items():
            sequencer.parameters[key](value)
        for key in ("sync_en", "marker_ovr_en"):
            module.sequencer1.parameters[key](False)
        module.sequencer1.offset_awg_path0(0)
    shared_dummy.module4.sequencer0.integration_length_acq(400)
    return shared_dummy


@pytest.fixture
def dummy(cluster, cleanup):
    def make(rf=True, **keys):
        drive, readout = (cluster.modules[k + rf].sequencer0 for k in (0, 2))
        made = Bench(drive, readout, keys)
        cleanup.callback(made.backend.close)
        return made

    return make
