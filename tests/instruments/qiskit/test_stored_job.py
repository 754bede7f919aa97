"""The run that the last release left with a job at the provider. `job.json` is that job's result."""

import json
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import labdd

STORED = Path(__file__).parents[2] / "data" / "format-2" / "pending-job"
PAID = 9_680  # The shots of its four jobs, the pending one included.


def test_a_pending_job_of_the_last_release_is_collected(cloud, tmp_path, monkeypatch):
    directory, provider = shutil.copytree(STORED, tmp_path / "run"), cloud()
    stored = json.loads((STORED / "job.json").read_text("utf-8"))
    counts = stored["counts"]
    result = SimpleNamespace(success=True, results=counts, get_counts=counts.__getitem__)
    job = provider.jobs[stored["id"]] = Mock(status=lambda: "DONE")
    job.result.return_value = result
    lab = type("Lab", (), {"get_backend": lambda self, name: provider})
    monkeypatch.setitem(sys.modules, "lab", SimpleNamespace(Lab=lab))

    after = labdd.resume(directory)
    assert after.state == "finished" and after.recommended is not None
    assert job.result.call_count == 1 and not job.cancel.called
    assert after.shots == PAID + provider.shots <= 40_000
    assert after.events.message.str.contains(f"Collecting job {stored['id']}").sum() == 1
