"""Coherence through a provider: real circuits, in few jobs."""

import pytest

import labdd
from labdd.instruments import QiskitBackend


def test_the_times_come_in_few_jobs(cloud):
    provider = cloud()
    found = labdd.coherence(QiskitBackend(provider, slot=96e-9), shots=200_000, max_pulses=8)
    assert found.shots == provider.shots and len(provider.sent) <= 10
    assert found.t1 == pytest.approx(60e-6, abs=3 * found.t1_error)
    assert found.times.pulses.tolist() == [0, 1, 8]
    assert ((found.times.t2 - 40e-6).abs() < 3 * found.times.error).all()
