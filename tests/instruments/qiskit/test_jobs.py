"""Jobs cost money: they are paid for once, outlive an outage, and never fake a score."""

import json
import threading
import traceback
from unittest.mock import Mock

import pytest
from qiskit.primitives import BackendSamplerV2
from qiskit.providers import JobError, JobStatus
from qiskit_ibm_runtime.api.exceptions import RequestsApiError

import labdd
from labdd._backend.merit import RunContext
from labdd._record import control
from labdd.instruments import QiskitBackend
from labdd.instruments._qiskit import courier, patience

SLOT = 96e-9
SPACE = labdd.SequenceSpace("xy", 4, mirror=False)
SEARCH = {
    "evaluations": 16,
    "optimizer": {"kind": "random", "generation": 4},
    "measure": {"shots": 50},
    "baselines": ["XY4"],
}
TOKEN = "Zx9" * 15


def raising(error):
    def method(*_, **__):
        raise error

    return method


def once(job, error):
    """The wait for this job ends with the error, and the job goes on."""
    job.result = Mock(side_effect=[error, job.result()])


class Context(RunContext):
    """A run's tickets. `saved` has every state that a kill could have left."""

    def __init__(self, kept="{}"):
        self.saved = [kept]

    def keep_ticket(self, name, ticket):
        tickets = self.tickets() | {name: ticket}
        self.saved.append(json.dumps({k: v for k, v in tickets.items() if v is not None}))

    def tickets(self):
        return json.loads(self.saved[-1])


def attached(provider, context, **keys):
    merit = QiskitBackend(provider, slot=SLOT, **keys)
    merit.run_context = context
    return merit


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


@pytest.mark.parametrize("call", ["status", "result"])
@pytest.mark.parametrize(
    "error",
    [ConnectionError("No route."), RequestsApiError("503"), JobError("Cannot fetch"), KeyError(0)],
)
def test_a_job_outlives_an_outage_of_any_length(cloud, batch, call, error):
    provider, context, asked, calls = cloud(), Context(), batch("X -X"), []

    def tamper(job, number):
        """Out for two whole waits, and for part of a third."""
        calls.append(Mock(side_effect=[error] * 18 + [getattr(job, call)()]))
        setattr(job, call, calls[0])

    provider.tamper = tamper
    for _ in range(2):
        with pytest.raises(labdd.BackendError, match=r"out of reach.*resume` collects it"):
            attached(provider, context).evaluate(asked)
    assert attached(provider, context).evaluate(asked).values[0] < 0.2
    assert (len(provider.sent), calls[0].call_count, context.tickets()) == (1, 19, {})


def test_a_job_that_cannot_be_looked_up_yet_is_kept(cloud, batch):
    provider, context = cloud(), Context()
    provider.tamper = lambda job, number: once(job, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        attached(provider, context).evaluate(batch("X Y"))
    provider.retrieve_job = raising(ConnectionError("No route."))
    for _ in range(3):
        with pytest.raises(labdd.BackendError, match="out of reach"):
            attached(provider, context).evaluate(batch("X Y"))
    del provider.retrieve_job
    attached(provider, context).evaluate(batch("X Y"))
    assert len(provider.sent) == 1


def test_sending_waits_out_an_outage(cloud, batch, monkeypatch, caplog):
    provider, slept = cloud(), []
    monkeypatch.setattr(patience, "PAUSES", (1, 2, 4, 8, 15, 30))
    monkeypatch.setattr(patience.time, "sleep", slept.append)
    run = provider.run

    def down_for_20_seconds(*circuits, **options):
        if sum(slept) < 20:
            raise RuntimeError("Failed to run program: 503 Server Error")
        return run(*circuits, **options)

    provider.run = down_for_20_seconds
    QiskitBackend(provider, slot=SLOT).evaluate(batch("X Y"))
    assert sum(slept) == pytest.approx(30) and len(provider.sent) == 1
    assert caplog.text.count("never acknowledged it") == 1


@pytest.mark.parametrize("error", [TimeoutError(), KeyboardInterrupt()])
def test_a_job_whose_id_never_came_back_is_found_by_its_tag(ibm, batch, error):
    run, context = ibm.service._run, Context()
    ibm.service._run = lambda *a, **k: run(*a, **k) and raising(error)()
    if isinstance(error, KeyboardInterrupt):
        with pytest.raises(KeyboardInterrupt):
            attached(ibm, context).evaluate(batch("X -X"))
    assert attached(ibm, context).evaluate(batch("X -X")).values[0] < 0.2
    assert len(ibm.service.requests) == 1


def test_a_local_sampler_that_loses_a_job_does_not_pay_again(cloud, batch):
    provider = cloud()
    provider.tamper = lambda job, number: once(job, ConnectionError("No route."))
    merit = QiskitBackend(provider, slot=SLOT, sampler=BackendSamplerV2(backend=provider))
    with pytest.raises(labdd.BackendError, match="with no sampler"):
        merit.evaluate(batch("X Y"))
    assert len(provider.sent) == 1


def ended(status, code, reason):
    return {"status": status, "reasonCode": code, "reason": reason}


@pytest.mark.parametrize(
    ("state", "words"),
    [
        ("Cancelled", "job1 was cancelled"),
        (ended("Cancelled", 1305, "RAN TOO LONG"), "not repeated"),
        (ended("Failed", 6050, "Bad rep_delay"), "Bad rep_delay.*not repeated"),
    ],
)
def test_a_cancelled_or_hopeless_job_ends_the_run(ibm, batch, state, words):
    ibm.service.status, context = lambda name: state if name == "job1" else "Completed", Context()
    with pytest.raises(labdd.BackendError, match=words):
        attached(ibm, context).evaluate(batch("X -X"))
    assert len(ibm.service.requests) == 1
    assert attached(ibm, context).evaluate(batch("X -X")).values[0] < 0.2  # A resume.


@pytest.mark.parametrize("state", ["Failed", ended("Failed", 9999, "Internal error")])
def test_a_job_that_failed_by_chance_is_measured_again(ibm, batch, caplog, state):
    ibm.service.status = lambda name: state if name == "job1" else "Completed"
    assert QiskitBackend(ibm, slot=SLOT).evaluate(batch("X -X")).values[0] < 0.2
    assert "Job job1 failed" in caplog.text and len(ibm.service.requests) == 2


def test_a_provider_that_takes_one_job_at_a_time_gets_each_once(cloud, batch):
    provider, waiting = cloud(max_circuits=10), []
    run = provider.run

    def one_at_a_time(*circuits, **options):
        if waiting:
            raise RuntimeError("You have too many jobs in the queue.")
        waiting.append(job := run(*circuits, **options))
        job.status = lambda: waiting.clear() or JobStatus.DONE
        return job

    provider.run = one_at_a_time
    merit = QiskitBackend(provider, slot=SLOT, retries=0)
    assert len([*merit.evaluate_round([batch("X Y", seed=k) for k in range(3)])]) == 3
    assert len(provider.sent) == 3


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


@pytest.mark.parametrize("state", ["Queued", "Running", "unreachable", "status", "result"])
def test_a_run_stops_whatever_its_job_is_doing(ibm, tmp_path, monkeypatch, state):
    """In the last two, that call never returns."""
    service, stopped = ibm.service, threading.Event()
    monkeypatch.setattr(patience, "PAUSES", (3600,))
    results = service.job_results

    def trouble(name, call):
        if name != "job2" or stopped.is_set() or (call == "result") != (state == "result"):
            return "Completed"
        control.request(tmp_path, "stop")
        if state == call:
            assert stopped.wait(60)
        if state == "unreachable":
            raise ConnectionError
        return state

    service.status = lambda name: trouble(name, "status")
    service.job_results = lambda job_id: trouble(job_id, "result") and results(job_id)
    brief = SEARCH | {"evaluations": 8}
    result = labdd.optimize(QiskitBackend(ibm, slot=SLOT), SPACE, out=tmp_path, **brief)
    stopped.set()
    assert result.state == "stopped" and len(service.requests) == 2
    assert result.events.message.str.contains("job2 stays with the provider").any()
    if state == "Queued":
        result = labdd.resume(tmp_path, QiskitBackend(ibm, slot=SLOT))
        assert (result.state, result.shots) == ("finished", service.shots)


@pytest.mark.parametrize("hangs", [False, True])
def test_a_stop_while_sending_keeps_the_id_or_says_so(cloud, batch, monkeypatch, caplog, hangs):
    provider, context, sending, go = cloud(), Context(), threading.Event(), threading.Event()
    monkeypatch.setattr(courier, "GRACE", 0.01 if hangs else 60)
    provider.tamper = lambda job, number: sending.set() or go.wait(60)

    def waiting():
        if sending.is_set():
            hangs or go.set()
            raise KeyboardInterrupt

    context.waiting = waiting
    with pytest.raises(KeyboardInterrupt):
        attached(provider, context).evaluate(batch("X Y"))
    go.set()
    assert ("while a job was being sent" in caplog.text) == hangs
    assert ('"id": "virtual-' in context.saved[-1]) != hangs


@pytest.mark.parametrize("max_circuits", [None, 20])
def test_the_tail_of_a_round_survives_a_kill_at_any_point(cloud, batch, max_circuits):
    provider, context = cloud(max_circuits), Context()
    batches = [batch("X Y", stretch=k + 1, shots=100 + 100 * (k == 0), seed=k) for k in range(3)]
    scores, kills = [], []
    for found in attached(provider, context).evaluate_round(batches):
        kills += [(state, len(scores)) for state in context.saved[len(kills) :]]
        scores.append(found.values)
    kills += [(context.saved[-2], len(batches) - 1)]
    paid = list(provider.jobs)
    for state, recorded in kills:
        provider.sent.clear()
        rest = attached(provider, Context(state)).evaluate_round(batches[recorded:])
        assert [found.values for found in rest] == scores[recorded:]
        known = json.loads(state).get("round", {}).get("sittings", [])
        sent = sum("id" in job for sitting in known for job in sitting["jobs"])
        assert sent + len(provider.sent) == len(paid)


@pytest.mark.parametrize("retrieve", [None, raising(KeyError("expired"))])
def test_a_job_that_cannot_be_collected_is_repeated_with_a_warning(cloud, batch, caplog, retrieve):
    provider, context = cloud(), Context()
    provider.tamper = lambda job, number: number == 1 and once(job, KeyboardInterrupt())
    provider.retrieve_job = retrieve
    with pytest.raises(KeyboardInterrupt):
        attached(provider, context).evaluate(batch("X Y"))
    attached(provider, context).evaluate(batch("X Y"))
    assert len(provider.sent) == 2 and "cannot give job" in caplog.text


def test_a_job_that_the_resumed_run_does_not_ask_for_is_kept(cloud, batch, caplog):
    provider, context = cloud(), Context()
    provider.tamper = lambda job, number: number == 1 and once(job, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        attached(provider, context).evaluate(batch("X Y"))
    attached(provider, context).evaluate(batch("X X"))
    first = next(iter(provider.jobs))
    assert len(context.tickets()["unclaimed"][first]["ones"]) == 10
    assert f"Job {first} was for a step" in caplog.text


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
