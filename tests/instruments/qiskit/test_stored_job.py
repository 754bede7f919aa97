"""A run of format 2 that has a job at the provider. `job.json` is that job's result."""

import json
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import labdd
from labdd._record.reader import RunReader

STORED = Path(__file__).parents[2] / "data" / "format-2" / "pending-job"
PAID = 9_680  # The shots of its four jobs, the pending one included.


def test_a_pending_job_of_format_2_is_collected(cloud, tmp_path, monkeypatch):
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
    assert after.events.message.str.contains(f"Job {stored['id']} .* enter no score").sum() == 1
    with RunReader(directory) as run:
        kept = run.meta("jobs")["unclaimed"][stored["id"]]
    assert (kept["shots"], kept["ones"]) == (50, [[each.get("1", 0)] for each in counts])
