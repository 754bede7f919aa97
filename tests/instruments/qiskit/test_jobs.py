"""Jobs cost money: they are few, fit the limits, are paid for once, and never fake a score."""

import json
import traceback
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers import JobError, JobStatus
from qiskit_ibm_runtime.fake_provider import FakeArmonkV2

import labdd
from labdd._record import control
from labdd.instruments import QiskitBackend
from labdd.instruments._qiskit import jobs

SLOT = 96e-9
SPACE = labdd.SequenceSpace("xy", 4, mirror=False)
SEARCH = {
    "evaluations": 16,
    "optimizer": {"kind": "random", "generation": 4},
    "measure": {"shots": 50},
    "baselines": ["XY4"],
}
TOKEN = "Zx9" * 15


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(jobs, "_PAUSES", (0, 0, 0))


def raising(error):
    def method(*_, **__):
        raise error

    return method


def once(job, error):
    """The wait for this job ends with the error, and the job goes on."""
    job.result = Mock(side_effect=[error, job.result()])


def a_round(batch, count):
    return [
        batch(("I I", "X -X")[k % 2], stretch=1 + k % 3, cycles=4, shots=200, seed=k)
        for k in range(count)
    ]


def test_an_announced_round_shares_a_job_and_keeps_each_batchs_cost(cloud, model, batch):
    provider, batches = cloud(), a_round(batch, 6)
    merit = QiskitBackend(provider, slot=SLOT)
    merit._expect(batches)
    assert merit._count_jobs(batches) == 1 and not provider.sent
    for asked in batches:
        found = merit.evaluate(asked)
        exact = model(merit.timing).evaluate(replace(asked, shots=None))
        assert abs(found.values - exact.values) < 4 * found.errors
    assert (len(provider.sent), provider.shots) == (1, 6 * merit.shot_cost(1, 200))
    # The provider's seed is fixed, and the batch is the same.
    assert merit.evaluate(batches[-1]).values != found.values and len(provider.sent) == 2


def test_announced_process_matrices_share_a_job(cloud, batch):
    provider, batches = cloud(), a_round(batch, 2)
    merit = QiskitBackend(provider, slot=SLOT)
    merit._expect(batches, True)
    idle, echo = (merit.process_matrix(asked)[0, 0, 0].real for asked in batches)
    assert idle < 0.7 < echo
    assert (len(provider.sent), provider.shots) == (1, 4 * merit.shot_cost(1, 200))


def test_jobs_fit_the_limits_on_circuits_and_shots(cloud, model, batch):
    provider = cloud(max_circuits=10, max_shots=700)
    merit, asked = QiskitBackend(provider, slot=SLOT), batch("I I", "X Y", cycles=4, shots=1001)
    found = merit.evaluate(asked)
    exact = model(merit.timing).evaluate(replace(asked, shots=None))
    assert (abs(found.values - exact.values) < 4 * found.errors).all()
    assert provider.shots == merit.shot_cost(2, 1001)
    assert len(provider.sent) == merit._count_jobs([asked])


def test_ibms_limits_split_a_large_batch_and_refuse_an_endless_circuit(ibm):
    merit, space = QiskitBackend(ibm, slot=SLOT), labdd.SequenceSpace(["X", "Y"], 64)
    full = labdd.Batch(space, space.sample(64, np.random.default_rng(0)), 256, 100)
    larger = (full, replace(full, cycles=512), replace(full, cycles=1, shots=50_000))
    assert [merit._count_jobs([batch]) for batch in larger] == [1, 2, 3]
    with pytest.raises(labdd.InputError, match="shorter storage time"):
        merit.check(replace(full, cycles=2**17))
    assert not ibm.service.requests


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
    assert "charged by the clock" in merit.check(batch("X Y"))[-1] and not sessions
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


def failed(job):
    job._result = None


def short(job):
    job._result.results.pop()


def unreadable(job):
    job.result = raising(JobError("The file is gone."))


@pytest.mark.parametrize("spoil", [failed, short, unreadable])
def test_a_failed_job_is_a_fault_and_never_a_score(cloud, batch, caplog, spoil):
    provider = cloud()
    merit = QiskitBackend(provider, slot=SLOT, retries=1)
    provider.tamper = lambda job, number: number != 2 and spoil(job)
    assert merit.evaluate(batch("X -X")).values[0] < 0.2
    assert f"Job {next(iter(provider.jobs))} failed" in caplog.text
    with pytest.raises(labdd.BackendError, match=r"failed.*after 2 tries"):
        merit.evaluate(batch("X -X"))


def test_a_job_that_is_out_of_reach_is_not_submitted_again(cloud, batch):
    provider = cloud()

    def tamper(job, number):
        job.status = lambda: JobStatus.RUNNING
        once(job, ConnectionError("No route."))

    provider.tamper = tamper
    QiskitBackend(provider, slot=SLOT).evaluate(batch("X -X"))
    assert len(provider.sent) == 1


@pytest.mark.parametrize("number", [1, 2, 4])
def test_a_resume_collects_the_submitted_job(cloud, tmp_path, number):
    provider = cloud()
    provider.tamper = lambda job, count: count == number and once(job, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        labdd.optimize(QiskitBackend(provider, slot=SLOT), SPACE, out=tmp_path, **SEARCH)
    with pytest.raises(labdd.InputError, match="already holds a run"):
        labdd.optimize(QiskitBackend(provider, slot=SLOT), SPACE, out=tmp_path, **SEARCH)
    with pytest.raises(labdd.InputError, match="fingerprint"):
        labdd.resume(tmp_path, QiskitBackend(provider, qubit=1, slot=SLOT))
    result = labdd.resume(tmp_path, QiskitBackend(provider, slot=SLOT))
    assert result.state == "finished" and result.shots == provider.shots
    messages = " ".join(result.events.message)
    assert all(f"Submitted job {name}" in messages for name in provider.jobs)
    assert messages.count("Collecting job") == 1


def test_a_run_stops_while_its_job_queues_and_a_resume_collects_that(ibm, tmp_path):
    def status(name):
        if name == "job2":
            control.request(tmp_path, "stop")
        return "Queued" if name == "job2" else "Completed"

    ibm.service.status = status
    result = labdd.optimize(QiskitBackend(ibm, slot=SLOT), SPACE, out=tmp_path, **SEARCH)
    assert result.state == "stopped" and "fault" not in set(result.events.kind)
    assert "job2 stays with the provider" in result.events.message.iloc[-1]
    ibm.service.status = lambda name: "Completed"
    result = labdd.resume(tmp_path, QiskitBackend(ibm, slot=SLOT))
    paid = sum(p.shots * item.size() for p, _ in ibm.service.requests for item in p.items)
    assert (result.state, result.shots) == ("finished", paid)


@pytest.mark.parametrize("status", ["Failed", "Cancelled"])
def test_a_job_that_ibm_ends_is_measured_again(ibm, batch, caplog, status):
    ibm.service.status = lambda name: status if name == "job1" else "Completed"
    assert QiskitBackend(ibm, slot=SLOT).evaluate(batch("X -X")).values[0] < 0.2
    assert "Job job1 failed" in caplog.text and len(ibm.service.requests) == 2


class Notebook(dict):
    """It keeps each state that was saved."""

    meta = dict.get

    def set(self, **meta):
        self.update(json.loads(json.dumps(meta)))
        self.saved = [*getattr(self, "saved", []), Notebook(json.loads(json.dumps(meta)))]


def attached(provider, notebook):
    merit = QiskitBackend(provider, slot=SLOT)
    merit._notebook = notebook
    return merit


def test_the_tail_of_a_round_survives_a_kill(ibm, batch):
    notebook, batches = Notebook(), a_round(batch, 4)
    whole = attached(ibm, notebook)
    whole._expect(batches)
    scores = [whole.evaluate(asked).values for asked in batches]
    for state in notebook.saved:  # While the job was queued, and after it was collected.
        resumed = attached(ibm, state)
        resumed._expect(batches[1:])
        assert [resumed.evaluate(asked).values for asked in batches[1:]] == scores[1:]
    assert (len(notebook.saved), len(ibm.service.requests)) == (2, 1)


@pytest.mark.parametrize("retrieve", [None, raising(KeyError("expired"))])
def test_a_job_that_cannot_be_collected_is_repeated_with_a_warning(cloud, batch, caplog, retrieve):
    provider, notebook = cloud(), Notebook()
    provider.tamper = lambda job, number: number == 1 and once(job, KeyboardInterrupt())
    provider.retrieve_job = retrieve
    with pytest.raises(KeyboardInterrupt):
        attached(provider, notebook).evaluate(batch("X Y"))
    attached(provider, notebook).evaluate(batch("X Y"))
    assert len(provider.sent) == 2 and "cannot give job" in caplog.text


def test_an_outage_ends_the_run_and_keeps_the_job(cloud, batch):
    provider, notebook = cloud(), Notebook()
    provider.tamper = lambda job, number: once(job, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        attached(provider, notebook).evaluate(batch("X Y"))
    provider.retrieve_job = raising(ConnectionError("No route."))
    with pytest.raises(labdd.BackendError, match="out of reach"):
        attached(provider, notebook).evaluate(batch("X Y"))
    del provider.retrieve_job
    attached(provider, notebook).evaluate(batch("X Y"))
    assert len(provider.sent) == 1


def test_a_job_that_nobody_can_collect_is_cancelled(cloud, batch):
    provider, cancelled = cloud(), []

    def tamper(job, number):
        job.cancel = lambda: cancelled.append(number)
        once(job, KeyboardInterrupt())

    provider.tamper = tamper
    merit = QiskitBackend(provider, slot=SLOT)
    with pytest.raises(KeyboardInterrupt):
        merit.evaluate(batch("X Y"))
    merit.close()
    assert cancelled == [1]


@pytest.mark.parametrize(
    ("message", "secret"),
    [
        ("401 for open sesame", "open sesame"),
        (f"The key {TOKEN} has expired", TOKEN),
        ("{'Authorization': 'Bearer ab.cd-ef'}", "ab.cd-ef"),
        ("GET /jobs?apikey=hunter2&page=1", "hunter2"),
        ("Rejected swordfish", "swordfish"),
    ],
)
def test_no_token_enters_a_record_a_log_or_a_traceback(
    ibm, tmp_path, monkeypatch, caplog, message, secret
):
    monkeypatch.setenv("SOME_PROVIDER_TOKEN", "swordfish")
    ibm.service._run = raising(RuntimeError(message))
    with pytest.raises(labdd.BackendError, match="refused a job") as caught:
        labdd.optimize(QiskitBackend(ibm, slot=SLOT, retries=0), SPACE, out=tmp_path, **SEARCH)
    files = b"".join(path.read_bytes() for path in tmp_path.iterdir())
    shown = "".join(traceback.format_exception(caught.value)) + caplog.text
    assert b"***" in files and secret.encode() not in files and secret not in shown
