"""A run as its stages, in order, and the checkpoint that lets it go on from any of them."""

from __future__ import annotations

import json
from typing import Literal

from labdd._optimizers.base import nested, prefixed
from labdd._record.rows import Totals
from labdd._search.confirm import confirm
from labdd._search.meter import Meter
from labdd._search.search import Search
from labdd._search.stopping import Stopping
from labdd._search.survey import Survey
from labdd._study.plan import Plan

Stage = Literal["baselines", "search", "finale"]


class Stages:
    def __init__(self, plan: Plan, meter: Meter) -> None:
        self._plan, self._meter, self._record = plan, meter, meter.record
        self._survey = Survey(plan, meter)
        self._stopping = Stopping(plan, meter, self._survey)
        self._search = Search(plan, meter, self._survey, self._stopping)
        self._stage: Stage = "baselines"

    def run(self) -> None:
        survey, search = self._survey, self._search
        if self._stage == "baselines":
            survey.measure_families(self._stopping.allowance())
            search.start()
            self._stage = "search"
        if self._stage == "search":
            search.run(self._save)
            self._stage = "finale"
            self._save()
        confirm(self._plan, self._meter, search.leaders.finalists(), survey.ranked(), survey.noisy)

    def _save(self) -> None:
        facts, arrays = self._search.state()
        facts |= {
            "phase": self._stage,
            "spent": self._meter.spent,
            "generation": self._meter.generation,
            "saw_errors": self._meter.saw_errors,
            "gain": self._stopping.gain,
        }
        arrays |= {"loop": json.dumps(facts), **prefixed("known", self._survey.state())}
        self._record.save_checkpoint(arrays, phase=self._stage, reopen=False)

    def restore(self, *, reopen: bool = False, finish: bool = False) -> None:
        """Go back to the last checkpoint. The meter then replays the batches since.

        `reopen` lets a search that had ended go on; `finish` ends one that had not.
        """
        meter, search = self._meter, self._search
        arrays, recorded = self._record.checkpoint(), meter.spent
        if arrays is None:
            meter.spent = Totals()
            return
        facts = json.loads(str(arrays["loop"]))
        self._stage, self._stopping.gain = facts["phase"], facts["gain"]
        meter.spent = Totals(*facts["spent"])
        meter.generation, meter.saw_errors = facts["generation"], facts["saw_errors"]
        self._survey.restore(nested("known", arrays))
        search.restore(facts, arrays)
        if reopen and self._stage == "finale":
            self._stage, meter.spent = "search", recorded
            self._stopping.gain["generation"] = meter.generation
            self._record.set(ended_by=None, process_best=None, process_baseline=None)
            self._record.set(**search.leaders.standings())
            self._save()
        elif finish and self._stage == "search" and len(search.leaders):
            self._stage, meter.spent, search.proposal = "finale", recorded, None
            self._record.set(ended_by="request")
            self._save()
