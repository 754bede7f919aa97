"""A round is as few jobs as the limits allow, and costs what was planned."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit_ibm_runtime.fake_provider import FakeArmonkV2

import labdd
from labdd.instruments import QiskitBackend
from labdd.instruments._experiment.tomography import SURVIVAL, infidelity
from labdd.instruments._qiskit.packing import Counts
from labdd.instruments._qiskit.scoring import populations

SLOT = 96e-9


def a_round(batch, *shots):
    return [
        batch(("I I", "X -X")[k % 2], stretch=1 + k % 3, cycles=4, shots=count, seed=k)
        for k, count in enumerate(shots)
    ]


def agrees(merit, model, batches):
    found = list(merit.evaluate_round(batches))
    for asked, scores in zip(batches, found, strict=True):
        exact = model(merit.timing).evaluate(replace(asked, shots=None))
        assert (abs(scores.values - exact.values) < 4 * scores.errors).all()
    return found


def planned_shots(merit, batches):
    return sum(shots for shots, _ in merit.round_cost(batches))


@pytest.mark.parametrize("route", ["run", "ibm"])
@pytest.mark.parametrize("shots", [[200] * 6, [100, 400, 100, 1200], [199, 200, 67, 801]])
def test_a_round_is_one_job_whatever_its_shots(cloud, ibm, model, batch, route, shots):
    provider, batches = cloud(), a_round(batch, *shots)
    merit = QiskitBackend(provider if route == "run" else ibm, slot=SLOT)
    assert merit.count_uploads(batches) == 1
    agrees(merit, model, batches)
    assert len(provider.sent) + len(ibm.service.requests) == 1
    paid = provider.shots + ibm.service.shots
    assert 6 * sum(shots) < paid == planned_shots(merit, batches)
    assert paid < sum(merit.shot_cost(1, count) for count in shots)


def test_the_same_round_again_has_fresh_shots(cloud, batch):
    provider, batches = cloud(), a_round(batch, 200, 200)  # The provider's own seed is fixed.
    merit = QiskitBackend(provider, slot=SLOT)
    first, second = ([*zip(batches, merit.evaluate_round(batches), strict=False)] for _ in "12")
    assert first[0][1].values != second[0][1].values and len(provider.sent) == 2


def test_process_matrices_share_a_job_and_cost_twice(cloud, batch):
    provider, batches = cloud(), a_round(batch, 200, 200)
    merit = QiskitBackend(provider, slot=SLOT)
    idle, echo = (chi[0, 0, 0].real for chi in merit.process_round(batches))
    assert idle < 0.7 < echo
    assert (len(provider.sent), provider.shots) == (1, 2 * planned_shots(merit, batches))


def test_the_mean_of_repeats_has_the_error_that_they_claim(cloud, batch):
    """With one calibration for all of them, it would scatter 1.5 times as much."""
    rng, pulls = np.random.default_rng(0), []
    merit, repeats = QiskitBackend(cloud(), slot=SLOT), batch(*["X Y", "X X"] * 16, shots=200)
    (task,) = merit._planned([repeats])
    assert planned_shots(merit, [repeats]) == 200 * 6 * 32 + 4600 * 4
    for _ in range(150):
        counts = [Counts(task.name, rng.binomial(200, 0.03 + 0.94 * 0.002, (32 * 6, 1)), 200)]
        group = Counts("", rng.binomial(4600, [[0.03], [0.97], [0.03], [0.03]]), 4600)
        scores = infidelity(*populations(len(SURVIVAL), counts, group))
        values, errors = scores.values[::2], scores.errors[::2]
        pulls.append((values.mean() - 0.003) / (np.linalg.norm(errors) / len(errors)))
    assert np.std(pulls) == pytest.approx(1, abs=0.2)


def validator(rule):
    return lambda provider: provider.options.set_validator("shots", rule)


def attribute(name, value):
    return lambda provider: setattr(provider, name, value)


def configured(**facts):
    return attribute("configuration", lambda: SimpleNamespace(**facts))


@pytest.mark.parametrize(
    ("state", "allowed", "circuits"),
    [
        (attribute("max_shots", 150), range(151), np.inf),
        (configured(max_shots=150, max_experiments=40), range(151), 40),
        (validator((1, 150)), range(151), np.inf),
        (validator((500, 600)), range(500, 601), np.inf),
        (validator([128, 1024]), (128, 1024), np.inf),
        (attribute("max_circuits", 30), range(402), 30),
        (attribute("max_circuits", 1), range(402), 1),
    ],
)
def test_a_limit_is_kept_wherever_it_is_stated(cloud, model, batch, state, allowed, circuits):
    provider, batches = cloud(), a_round(batch, *[401] * (4 if circuits > 1 else 1))
    state(provider)
    merit = QiskitBackend(provider, slot=SLOT)
    agrees(merit, model, batches)
    assert all(shots in allowed and len(sent) <= circuits for sent, shots in provider.sent)
    assert len(provider.sent) == merit.count_uploads(batches)
    assert provider.shots == planned_shots(merit, batches)
    assert merit.shot_cost(1, 401) == planned_shots(merit, batches[:1])


def test_ibms_limits_split_a_large_batch_and_refuse_an_endless_circuit(ibm):
    merit, space = QiskitBackend(ibm, slot=SLOT), labdd.SequenceSpace(["X", "Y"], 64)
    full = labdd.Batch(space, space.sample(64, np.random.default_rng(0)), 256, 100)
    larger = (full, replace(full, cycles=512), replace(full, cycles=1, shots=50_000))
    assert [merit.count_uploads([batch]) for batch in larger] == [1, 2, 3]
    with pytest.raises(labdd.InputError, match="shorter storage time"):
        merit.check(replace(full, cycles=2**17))
    assert not ibm.service.requests


def test_a_circuit_weighs_no_less_than_in_ibms_table(ibm, batch):
    table = {"rz": 1, "delay": 1, "sx": 2, "x": 2, "measure": 10}
    merit = QiskitBackend(ibm, slot=SLOT)
    for task in (merit._tasks.calibration, *merit._planned([batch("X I Y X", cycles=7)])):
        (circuit,) = merit._circuits.bound(task.rows()[:1])
        weight = 50 + sum(table[name] * count for name, count in circuit.count_ops().items())
        assert weight <= task.instructions < weight + 30


@pytest.mark.parametrize("method", ["take", "evaluate"])
def test_a_labs_subclass_sees_every_measurement(cloud, model, batch, method):
    provider, batches, calls = cloud(), a_round(batch, 200, 200), []

    def own(self, *arguments):
        calls.append(arguments)
        return getattr(QiskitBackend, method)(self, *arguments)

    merit = type("Mine", (QiskitBackend,), {method: own})(provider, slot=SLOT)
    agrees(merit, model, batches)
    assert len(calls) == merit.count_uploads(batches) == 2
    assert provider.shots == planned_shots(merit, batches)


def test_ibms_decoupling_and_twirling_are_off_and_the_labs_sampler_is_left_alone(ibm, batch):
    sampler = runtime.SamplerV2(ibm)
    sampler.options.dynamical_decoupling.enable = sampler.options.twirling.enable_measure = True
    before = sampler.options.model_dump()
    merit = QiskitBackend(ibm, slot=SLOT, sampler=sampler, reset_time="400 us")
    merit.evaluate(batch("X I I I I I I Y", "Y I I I I I I -X", cycles=5))
    ((program, options),) = ibm.service.requests
    assert options.execution.rep_delay == 400e-6 and sampler.options.model_dump() == before
    counts = [item.circuit.count_ops() for item in program.items]
    assert [(ops.get("x", 0), ops["sx"]) for ops in counts] == [(0, 4), (10, 4)]


@pytest.mark.parametrize("kind", [runtime.Session, runtime.Batch])
def test_a_labs_session_is_used_and_left_open(ibm, batch, kind):
    session = kind(ibm)
    with pytest.raises(labdd.InputError, match="not both"):
        QiskitBackend(session, slot=SLOT, sampler=runtime.SamplerV2(ibm))
    merit = QiskitBackend(session, slot=SLOT, retries=0)
    merit.evaluate(batch("X Y"))
    merit.close()
    merit.evaluate(batch("X Y"))
    session.close()
    with pytest.raises(labdd.BackendError, match="session is closed"):
        merit.evaluate(batch("X Y"))


def test_its_own_session_opens_with_the_first_job_and_again_when_it_expires(
    ibm, batch, monkeypatch
):
    sessions = []
    monkeypatch.setattr(runtime.Session, "_create_session", lambda s, **_: sessions.append(s))
    merit = QiskitBackend(ibm, slot=SLOT, mode="session")
    said = merit.check(batch("X Y"))[-1]
    assert "charged by the clock" in said and "Open Plan refuses" in said and not sessions
    merit.evaluate(batch("X Y"))
    sessions[0].close()
    merit.evaluate(batch("X Y"))
    merit.park()
    assert [session._active for session in sessions] == [False, False]
    merit.evaluate(batch("X Y"))
    merit.close()
    assert [session._active for session in sessions] == [False] * 3


def test_another_providers_backend_is_never_simulated_in_silence(cloud, batch):
    provider = cloud()
    for sampler in (runtime.SamplerV2(provider), StatevectorSampler()):
        with pytest.raises(labdd.InputError, match="would simulate cloud"):
            QiskitBackend(provider, slot=SLOT, sampler=sampler)
    with pytest.raises(labdd.InputError, match="would simulate cloud"):
        QiskitBackend(runtime.Session(provider), slot=SLOT)
    with pytest.raises(labdd.InputError, match="runs on fake_armonk"):
        QiskitBackend(provider, slot=SLOT, sampler=BackendSamplerV2(backend=FakeArmonkV2()))
    assert "is a simulator" in QiskitBackend(FakeArmonkV2(), slot=SLOT).check(batch("X Y"))[-1]

    sampler = BackendSamplerV2(backend=provider, options={"seed_simulator": 1})
    merit, asked = QiskitBackend(provider, slot=SLOT, sampler=sampler), batch("I I", cycles=4)
    assert merit.evaluate(asked).values != merit.evaluate(asked).values
    assert provider.shots == 2 * merit.shot_cost(1, 100)


def test_a_very_short_reset_is_warned_of(ibm, batch):
    short, usual = (QiskitBackend(ibm, slot=SLOT, reset_time=t) for t in ("1 us", "100 us"))
    assert "may refuse less than 20 µs" in " ".join(short.check(batch("X Y")))
    assert "Warning" not in " ".join(usual.check(batch("X Y")))
