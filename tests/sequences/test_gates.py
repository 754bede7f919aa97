import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import labdd
from labdd import InputError, SequenceSpace, Timing
from labdd._sequences.space import space_from_json, space_to_json

PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
GATE_SETS = ["pauli", "xy", "signed", "signed_xy", ["I", 0, 30, 22.5, "-Z"], {"random": 12}]
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=80)


@pytest.mark.parametrize(
    ("gates", "names"),
    [
        ("pauli", "I X Y Z"),
        (" XY ", "I X Y"),
        ("Signed", "I X Y Z -X -Y -Z"),
        ("signed_xy", "I X Y -X -Y"),
        ([0, 90, 180, -90, 390, "p22.50", "-P45", "−60"], "X Y -X -Y P30 P22.5 P225 P300"),
        ({"random": 3}, "G0 G1 G2"),
    ],
)
def test_gate_sets(gates, names):
    assert SequenceSpace(gates).names == tuple(names.split())


@pytest.mark.parametrize("gates", GATE_SETS, ids=str)
def test_a_gate_is_a_pi_rotation_and_its_negation_undoes_it(gates):
    for gate in SequenceSpace(gates).gates:
        rotation = expm(-0.5j * np.pi * np.tensordot(gate.axis, PAULIS, 1))
        np.testing.assert_allclose(gate.unitary, rotation, atol=1e-12)
        np.testing.assert_allclose((-gate).unitary @ gate.unitary, np.eye(2), atol=1e-12)


def test_random_gates_follow_their_seed():
    a, b, c = (SequenceSpace({"random": 10, "seed": seed}) for seed in (1, 1, 2))
    assert a == b != c


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"gates": "paulis"}, "not a gate set. Use pauli"),
        ({"gates": 4}, "not a gate set"),
        ({"gates": ["X", "H"]}, "'H' is not a gate"),
        ({"gates": ["X", None]}, "'None' is not a gate"),
        ({"gates": ["X", 360]}, "lists X twice"),
        ({"gates": ["X", float("nan")]}, "not a finite number"),
        ({"gates": range(65)}, "65 gates"),
        ({"gates": {"random": 65}}, "65 random gates"),
        ({"length": 4098}, "1 to 4096"),
        ({"length": 8.5}, "whole number"),
        ({"length": 7}, "Use 8"),
        ({"mirror": "no"}, "True or False"),
    ],
)
def test_a_wrong_space_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        SequenceSpace(**keys)


@pytest.mark.parametrize(
    "keys", [{"slot": 0}, {"width": "20 ns"}, {"slot": np.inf}, {"z": "Frame"}, {"shape": "sine"}]
)
def test_a_wrong_timing_is_refused(keys):
    with pytest.raises(InputError, match=next(iter(keys))):
        Timing(**{"slot": 4e-8, "width": 2e-8} | keys)


def test_the_mirror_is_reversed_and_negated_and_an_idle_keeps_its_slot():
    space = SequenceSpace("signed", 8)
    train = Timing(10.0, 4.0).train(space, space.parse("X I -Y Z"))
    played = [(pulse.start, pulse.gate.name) for pulse in train]
    assert played == [(3, "X"), (23, "-Y"), (33, "Z"), (43, "-Z"), (53, "Y"), (73, "-X")]


@pytest.mark.filterwarnings("ignore:Hyphens")
@seeded
@given(st.sampled_from(GATE_SETS), st.data())
def test_any_spelling_of_a_sequence_reads_back(gates, data):
    indices = data.draw(st.lists(st.integers(0, len(SequenceSpace(gates).gates) - 1), min_size=1))
    space = SequenceSpace(gates, len(indices), mirror=False)
    separators = st.sampled_from(["", " ", ",", ", ", ";", " ; ", "\t"])
    text = "".join(
        data.draw(st.sampled_from([str.lower, str.upper]))(space.names[k]) + data.draw(separators)
        for k in indices
    )
    try:
        assert space.parse(text).tolist() == indices
    except InputError as error:
        assert "ambiguous" in str(error) and 2 * text.count("-") >= len(indices)
    assert space.parse(space.format(indices)).tolist() == indices


@seeded
@given(
    st.text("IXYZPGxp0139.-+−,; ß", max_size=12)
    | st.binary(max_size=8).map(lambda data: data.decode("utf-16", "ignore"))
)
def test_any_text_is_a_sequence_or_an_input_error(text):
    space = SequenceSpace(["I", "X", "-X", "Z", 30], 4)
    try:
        assert space.parse(text).shape == (2,)
    except InputError as error:
        assert repr(text) in str(error)


@pytest.mark.parametrize("gates", GATE_SETS, ids=str)
def test_a_space_survives_storage(gates):
    space = SequenceSpace(gates, 6, mirror=False)
    assert space_from_json(json.loads(json.dumps(space_to_json(space)))) == space


def test_signs_and_idles_survive_a_run():
    class Signs(labdd.FigureOfMerit):
        def evaluate(self, batch):
            return labdd.Scores([text != "-X I X" for text in batch.sequences])

    space = SequenceSpace(["I", "X", "-X"], 6)
    result = labdd.optimize(Signs(), space, evaluations=400, optimizer="random")
    assert result.best.sequence == "-X I X"
    assert len({scored.sequence for scored in result.top(100)}) == 27
