"""Each format is read back by the tool that it is for, and compared with hand-written pulses."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import qcodes
from qcodes.dataset import load_from_netcdf
from qctrlopencontrols import DrivenControl
from qiskit import qasm3, transpile
from qiskit.quantum_info import Operator
from scipy.linalg import expm

import labdd
from labdd._record.writer import Record
from labdd._results.export.cycle import Cycle
from labdd._results.export.formats import CYCLE_FORMATS

NS = 1e-9
X, Y, Z, P30 = *np.eye(3), np.array([3**0.5 / 2, 0.5, 0])
SIGMA = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
GATES, WINNER = ["I", "X", "-Y", "Z", "P30"], "X I Z -Y P30"
# (start in ns, axis) in ten slots of 40 ns, with pulses of 10 ns.
PLAYED = {
    "channel": [
        *[(15, X), (95, Z), (135, -Y), (175, P30)],
        *[(215, -P30), (255, Y), (295, -Z), (375, -X)],
    ],
    "composite": [
        *[(15, X), (90, X), (100, Y), (135, -Y), (175, P30)],
        *[(215, -P30), (255, Y), (290, -Y), (300, -X), (375, -X)],
    ],
    "frame": [(15, X), (135, Y), (175, -P30), (215, P30), (255, -Y), (375, -X)],
}


def rotation(vector):
    return expm(-0.5j * np.tensordot(vector, SIGMA, 1))


@pytest.fixture
def won(counting, search):
    """A run whose winner is the given sequence."""

    def won(timing, sequence=WINNER, gates=GATES, mirror=True):
        merit = counting()
        merit.timing = timing
        space = labdd.SequenceSpace(gates, len(sequence.split()) * (1 + mirror), mirror)
        directory = search(merit, space, evaluations=9, baselines=[]).directory
        with Record(directory) as record:
            outcome = record.meta("outcome")
            outcome["best"]["sequence"] = sequence
            record.set(outcome=outcome, pick=None)
        return directory

    return won


def drive(circuit):
    """The phase in degrees of each quarter turn that is driven. An rz only turns the frame."""
    frame, phases = 0.0, []
    for step in circuit.data:
        if step.name in ("rz", "p"):
            frame -= np.degrees(float(step.params[0]))
        elif step.name in ("rx", "r"):
            angle, phase = np.degrees([*map(float, step.params), 0][:2])
            phases += [frame + phase + 180 * (angle < 0)] * round(abs(angle) / 90)
        elif step.name not in ("delay", "barrier"):
            phases += [frame] * {"sx": 1, "x": 2}[step.name]
    return np.exp(1j * np.radians(phases))


def from_qasm(text, width):
    """Each pulse's start and rotation, and the end. Only a pulse lies between barriers."""
    now, frame, pulses, inside = 0.0, np.eye(2), [], False
    for step in qasm3.loads(text).data:
        if step.name == "delay":
            assert step.operation.unit == "ns"
            now += step.operation.duration
        elif step.name == "barrier":
            inside = not inside
        elif not inside:
            frame = Operator(step.operation).data @ frame
        elif step.name == "rz":
            pulses.append((now - width / 2, Operator(step.operation).data))
        else:
            turn = rotation(np.pi * X) if step.name == "x" else Operator(step.operation).data
            pulses.append((now, frame.conj().T @ turn @ frame))
            now += width
    np.testing.assert_allclose(frame, np.eye(2), atol=1e-12)
    return pulses, now


def from_open_controls(text):
    table = pd.read_csv(io.StringIO(text))
    return DrivenControl(
        table.duration,
        table.rabi_rates * table.maximum_rabi_rate,
        table.azimuthal_angles,
        table.detuning,
        name="winner",
    )


def turns(control):
    """The rotation vector of each segment."""
    rates = np.stack([control.amplitude_x, control.amplitude_y, control.detunings], axis=1)
    return rates * control.durations[:, None]


@pytest.mark.parametrize("z", PLAYED)
def test_qiskit_and_open_controls_read_the_played_pulses(cli, won, tmp_path, z):
    directory = won(labdd.Timing(40 * NS, 10 * NS, z=z))
    starts, axes = zip(*PLAYED[z], strict=True)

    pulses, end = from_qasm(cli("export", directory, "--format", "qasm3").out, width=10)
    assert ([start for start, _ in pulses], end) == (list(starts), 400)
    # With the global phase, which alone tells a pulse from its inverse.
    expected = [rotation(np.pi * axis) for axis in axes]
    np.testing.assert_allclose([unitary for _, unitary in pulses], expected, atol=1e-12)

    text = cli("export", directory, "--format", "open-controls").out
    control = from_open_controls(text)
    driven = np.linalg.norm(turns(control), axis=1) > 0
    np.testing.assert_allclose(turns(control)[driven], np.pi * np.array(axes), atol=1e-12)
    np.testing.assert_allclose((control.times[:-1])[driven], np.array(starts) * NS)
    assert control.duration == pytest.approx(400 * NS)
    control.export_to_file(tmp_path / "theirs.csv")
    ours, theirs = pd.read_csv(io.StringIO(text)), pd.read_csv(tmp_path / "theirs.csv")
    pd.testing.assert_frame_equal(ours, theirs, check_dtype=False, atol=0, rtol=1e-12)


@pytest.mark.parametrize(
    ("z", "lines"),
    [
        ("channel", "0,I,Z,270,30,210,90,-Z,I,180"),
        ("composite", "0,I,0 90,270,30,210,90,270 180,I,180"),
        ("frame", "0,I,I,90,210,30,270,I,I,180"),
    ],
)
def test_phases_have_one_line_a_slot(cli, won, tmp_path, z, lines):
    directory, path = won(labdd.Timing(40 * NS, 10 * NS, z=z)), tmp_path / "new" / "phases.txt"
    assert not cli("export", directory, "--format", "phases", "--out", path).out
    assert np.genfromtxt(path, str, delimiter=",").tolist() == lines.split(",")
    assert "10 slots of 40 ns" in path.read_text() and "10 ns long" in path.read_text()


def test_tilted_gates_keep_their_axes_and_a_leftover_rotation_is_named(cli, won):
    gates = {"random": 3, "seed": 1}
    directory = won(None, "G2 G0 G1", gates, mirror=False)
    axes = np.array([gate.axis for gate in labdd.SequenceSpace(gates).gates])[[2, 0, 1]]
    printed = cli("export", directory, "--format", "qasm3")
    found = [unitary for _, unitary in from_qasm(printed.out, 40)[0]]
    np.testing.assert_allclose(found, [rotation(np.pi * axis) for axis in axes], atol=1e-12)
    assert "not the identity" in printed.err
    assert "no timing, so a slot is taken as 40 ns" in printed.err


@pytest.mark.parametrize("basis", ["rz sx x", "rz sx", "p sx", "rz rx", "rz rx ry", "rz r"])
@pytest.mark.parametrize(
    ("z", "width", "degrees"),
    [
        ("frame", 40, [0, 0, 180, 270, 210, 0, 0, 180, 180, 30, 90, 0, 180, 180]),
        (
            "composite",
            10,
            [0, 0, 180, 0, 90, 90, 30, 180, 180, 0, 0, 210, 270, 270, 180, 0, 180, 180],
        ),
        ("channel", 40, [0, 0, 180, 90, 30, 180, 180, 0, 0, 210, 270, 0, 180, 180]),
    ],
)
def test_the_transpiler_keeps_every_pulse_and_its_axis(z, width, degrees, basis):
    space = labdd.SequenceSpace(["X", "-X", "Y", "Z", "P30"], 16)
    timing = labdd.Timing(40 * NS, width * NS, z=z)
    slots = timing.slots(space, space.parse("X X -X Z Y P30 -X -X"))
    cycle = Cycle(tuple(space.signed_gates[slot] for slot in slots), timing, ())
    circuit = qasm3.loads("\n".join(CYCLE_FORMATS["qasm3"](cycle)))
    expected = np.exp(1j * np.radians(np.repeat(degrees, 2)))
    for level in range(4):
        native = transpile(circuit, basis_gates=basis.split(), optimization_level=level)
        found = drive(native)
        if z == "channel":  # Each rz(pi) turns the frame of the pulses up to the next.
            found[6:-6] *= -1
        np.testing.assert_allclose(found / found[0], expected, atol=1e-9)
        assert Operator(native).equiv(np.eye(2))


@pytest.mark.parametrize(
    ("sequence", "turn", "repeats"),
    [
        ("X I", "180 degrees about X", "a multiple of 2 cycles"),
        ("X Y", "180 degrees about Z", "a multiple of 2 cycles"),
        ("X P30", "60 degrees about Z", "a multiple of 6 cycles"),
        ("P30 X", "60 degrees about -Z", "a multiple of 6 cycles"),
        ("P30 I", "180 degrees about the axis (0.866025404, 0.5, 0)", "a multiple of 2 cycles"),
        ("X P0.01", "0.02 degrees about Z", "undo it, follow N cycles"),
    ],
)
def test_a_leftover_rotation_is_named_in_the_files_with_its_remedy(
    cli, won, sequence, turn, repeats
):
    directory = won(None, sequence, ["I", "X", "Y", "P30", "P0.01"], mirror=False)
    for name in ("phases", "qasm3"):
        printed = cli("export", directory, "--format", name)
        for text in (printed.out, printed.err):
            assert f"a rotation of {turn}." in text and f"N times -{turn}." in text
            assert repeats in text
    degrees, name = re.match(r"(\S+) degrees about (.*)", turn).groups()
    axis = {"X": X, "Z": Z, "-Z": -Z}.get(name, P30)
    undo = rotation(-np.radians(float(degrees)) * axis)
    assert Operator(undo @ Operator(qasm3.loads(printed.out)).data).equiv(np.eye(2))


def test_a_cycle_that_is_the_identity_names_no_rotation(cli, won):
    directory = won(None, "X -Y X -Y", mirror=False)
    printed = cli("export", directory, "--format", "qasm3")
    assert "undo" not in printed.out + printed.err


def test_a_shaped_pulse_keeps_its_shape_and_area(cli, won):
    directory = won(labdd.Timing(40 * NS, 20 * NS, "gaussian"), "-Y", mirror=False)
    control = from_open_controls(cli("export", directory, "--format", "open-controls").out)
    np.testing.assert_allclose(turns(control).sum(axis=0), -np.pi * Y, atol=1e-12)
    assert control.maximum_rabi_rate > 1.5 * np.pi / (20 * NS)


def test_a_run_with_no_time_unit_takes_one_and_says_so(cli, won):
    directory = won(labdd.Timing(0.004, 0.001, in_seconds=False))
    for flags, slot in (((), 40), (("--slot", "0.1 µs"), 100)):
        printed = cli("export", directory, "--format", "qasm3", *flags)
        assert from_qasm(printed.out, slot / 4)[1] == 10 * slot
        assert f"0.004 is taken as {slot} ns" in printed.err


def test_a_real_slot_and_the_record_are_not_replaced(cli, won):
    directory = won(labdd.Timing(40 * NS, 40 * NS))
    export = ("export", directory, "--format", "phases")
    assert "its own slot of 40 ns" in cli(*export, "--slot", "50ns", code=2).err
    assert "belongs to a run" in cli(*export, "--out", directory / "run.sqlite", code=2).err
    assert "is a folder" in cli(*export, "--out", directory, code=2).err
    assert labdd.load(directory).best.sequence == WINNER


def test_csv_has_every_evaluation_exactly(cli, noisy):
    text = cli("export", noisy.directory, "--format", "csv").out
    table = pd.read_csv(
        io.StringIO(text), converters={"score": float, "error": float, "seconds": float}
    )
    pd.testing.assert_frame_equal(table, noisy.evaluations, check_dtype=False, check_exact=True)


def test_no_csv_cell_is_a_formula(cli, counting, search):
    result = search(counting(), labdd.SequenceSpace(["-X", "-Y"], 8), evaluations=9, baselines=[])
    table = pd.read_csv(io.StringIO(cli("export", result.directory, "--format", "csv").out))
    assert table.sequence.tolist() == [f" {text}" for text in result.evaluations.sequence]


def test_qcodes_opens_the_netcdf(cli, noisy, tmp_path):
    default = qcodes.config.core.db_location
    path = cli("export", noisy.directory, "--format", "netcdf").out.strip()
    assert Path(path).parent == noisy.directory
    assert qcodes.config.core.db_location == default

    dataset = load_from_netcdf(path, tmp_path / "lab.db")
    table, expected = dataset.to_pandas_dataframe(), noisy.evaluations.set_index("evaluation")
    assert table.index.tolist() == expected.index.tolist()
    np.testing.assert_allclose(table[["score", "error"]], expected[["score", "error"]], rtol=1e-14)
    for column in ("sequence", "role", "cycles", "shots"):
        assert table[column].tolist() == expected[column].tolist()
    assert "bath_qubits: 2" in dataset.metadata["labdd_study"]


@pytest.mark.parametrize("name", ["qasm3", "phases"])
def test_one_qubits_cycle_warns_against_playing_it_in_unison(cli, noisy, name):
    printed = cli("export", noisy.directory, "--format", name)
    assert all("in unison" in text and "QiskitPadding" in text for text in printed)
