import os
import socket
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import labdd
from labdd.sims._bath import cluster as _cluster
from labdd.sims._bath.settings import BathSettings

distributed = pytest.importorskip("distributed")

SPACE = labdd.SequenceSpace("pauli", 16)
KEYS = {"kind": "bath", "slot": 0.004, "bath_qubits": 3}


def bath(**keys):
    return BathSettings.model_validate(KEYS | keys).build()


def batch(count, space=SPACE, **keys):
    return labdd.Batch(space, space.sample(count, np.random.default_rng(count)), **keys)


@pytest.fixture(scope="module")
def local():
    """A backend with two worker processes of its own. Other tests join it by address."""
    merit = bath(cluster={"workers": 2})
    try:
        merit.open(SPACE)
        yield merit
        pids = worker_pids(merit)
    finally:
        merit.close()
    assert not any(map(psutil.pid_exists, pids))


def worker_pids(merit):
    return list(merit._client.run(os.getpid).values())


@pytest.mark.parametrize("count", [1, 7, 150])
def test_scores_equal_the_serial_ones_bit_for_bit(local, count):
    for space in (SPACE, labdd.SequenceSpace("signed_xy", 6, mirror=False)):
        found, expected = (merit.evaluate(batch(count, space)) for merit in (local, bath()))
        assert found.values.tolist() == expected.values.tolist()


def test_a_local_cluster_listens_only_on_loopback(local):
    processes = [psutil.Process(), *map(psutil.Process, worker_pids(local))]
    listening = [c.laddr for p in processes for c in p.net_connections() if c.status == "LISTEN"]
    assert {address.ip for address in listening} == {"127.0.0.1"}
    assert 8787 not in [address.port for address in listening]


def test_each_worker_builds_its_tables_once(local):
    name, space = local._name, labdd.SequenceSpace("xy", 12)

    def tables(dask_worker):
        return dask_worker.plugins[name].bath._propagators.cache_info().misses

    before = local._client.run(tables)
    for count in (120, 130, 140):
        local.evaluate(batch(count, space))
    assert {now - before[worker] for worker, now in local._client.run(tables).items()} == {1}


def test_shots_at_an_address_equal_the_serial_ones(local):
    keys = {"merit": "fidelity", "readout_error": 0.02}
    remote = bath(cluster={"address": local._client.scheduler.address}, **keys)
    measured = batch(9, cycles=4, shots=20, seed=3)
    try:
        remote.open(SPACE)
        found, chi = remote.evaluate(measured), remote.process_matrix(measured)
    finally:
        remote.close()
    assert found.values.tolist() == bath(**keys).evaluate(measured).values.tolist()
    assert chi.tolist() == bath(**keys).process_matrix(measured).tolist()


def test_a_study_run_at_an_address_equals_the_serial_one(local, tmp_path):
    tables = []
    for cluster in ("", f", cluster: {{address: '{local._client.scheduler.address}'}}"):
        study = Path(tmp_path, f"{len(cluster)}.yaml")
        study.write_text(
            "sequence: {gates: pauli, length: 16}\n"
            f"backend: {{kind: bath, slot: 0.004, bath_qubits: 2{cluster}}}\n"
            "optimizer: random\nbaselines: []\nstop: {evaluations: 150}\n"
        )
        tables.append(labdd.run(study, study.with_suffix("")).evaluations.drop(columns="seconds"))
    assert tables[0].equals(tables[1])
    # The scheduler is left running, without the finished run's model.
    models = local._client.run(lambda dask_worker: [p for p in dask_worker.plugins if "labdd" in p])
    assert list(models.values()) == [[local._name]] * 2


def test_a_worker_killed_in_the_middle_of_a_piece_loses_nothing(local):
    name, client = local._name, local._client
    victim, pid = next(iter(client.run(os.getpid).items()))
    # Holding its turn keeps the worker inside its first piece until it is killed.
    client.run(lambda dask_worker: dask_worker.plugins[name].turn.acquire(), workers=[victim])

    def kill():
        while not client.run(lambda dask_worker: dask_worker.state.executing_count)[victim]:
            time.sleep(0.02)
        psutil.Process(pid).kill()

    killer = threading.Thread(target=kill, daemon=True)
    killer.start()
    found = local.evaluate(batch(200))
    killer.join()
    assert found.values.tolist() == bath().evaluate(batch(200)).values.tolist()
    assert pid not in worker_pids(local)


def test_a_scheduler_with_no_workers_or_none_at_all_is_an_error(monkeypatch):
    monkeypatch.setattr(_cluster, "_WAIT_FOR_WORKERS", 0.0)
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as empty:
        merit = bath(cluster={"address": empty.scheduler_address})
        merit.open(SPACE)
        with pytest.raises(labdd.BackendError, match="no worker came"):
            merit.evaluate(batch(2))
        merit.close()

    monkeypatch.setattr(_cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        merit = bath(cluster={"address": f"tcp://127.0.0.1:{deaf.getsockname()[1]}"})
        with pytest.raises(labdd.BackendError, match="Check that its scheduler"):
            merit.open(SPACE)
        merit.close()


@pytest.mark.parametrize(
    ("cluster", "said"),
    [
        ("{}", "cluster.workers is missing"),
        ("{workers: 0}", "cluster.workers is 0"),
        ("{workers: 2, address: 'tcp://127.0.0.1:1'}", "Keep only one"),
        ("{address: somewhere}", "as the scheduler prints it"),
    ],
)
def test_a_bad_cluster_key_is_named(tmp_path, cluster, said):
    study = tmp_path / "study.yaml"
    study.write_text(
        f"sequence: {{length: 8}}\nbackend: {{kind: bath, slot: 1, cluster: {cluster}}}"
    )
    with pytest.raises(labdd.InputError, match=f"line 2.*{said}"):
        labdd.run(study, tmp_path / "run")
