"""A run as its stages, in order, and the checkpoint that lets it go on from any of them."""

from __future__ import annotations

import json

from labdd._proposers.base import nested, prefixed
from labdd._record.rows import Phase, Totals
from labdd._sequences.families import Member, member_from_json, member_to_json
from labdd._strategies.search.confirm import Confirm
from labdd._strategies.search.earlier import Earlier, recalled
from labdd._strategies.search.meter import Meter
from labdd._strategies.search.scout import Scout
from labdd._strategies.search.search import Search
from labdd._strategies.search.shared import Shared
from labdd._strategies.search.start import first_generation
from labdd._strategies.search.stopping import Stopping
from labdd._study.plan import Plan


class Stages:
    """The first checkpoint is the search's. Until then a resume replays the run from its start."""

    def __init__(self, plan: Plan, meter: Meter) -> None:
        self._plan, self._meter, self._record = plan, meter, meter.record
        self._shared = Shared(plan, meter)
        self._stopping = Stopping(self._shared)
        self._phase: Phase = "baselines"
        self._search: Search
        self._recalled: Member | None = None

    def run(self) -> None:
        """Survey the families, choose where to search, search, and confirm."""
        if self._phase == "baselines":
            self._enter("baselines")
            earlier = Earlier.of(self._shared)
            self._shared.survey.run(self._stopping.allowance(), earlier.rivals if earlier else ())
            self._search = self._scouted(earlier) if self._plan.storage_time else self._given()
            self._phase = "search"
        if self._phase == "search":
            self._search.run(self._save)
            self._phase = "finale"
            self._save()
        Confirm(self._shared, self._search.leaders).run(self._recalled)

    def _given(self) -> Search:
        search = Search(self._shared, self._stopping, self._plan.space, self._plan.cycles)
        search.optimizer.start = first_generation(self._plan, self._shared.survey.ranked)
        self._recalled = recalled(self._shared)
        return search

    def _scouted(self, earlier: Earlier | None) -> Search:
        self._enter("scout")
        chosen = Scout(self._shared, self._stopping, earlier).run()
        space, cycles = chosen.place
        self._record.choose(space, cycles)
        search = Search(self._shared, self._stopping, space, cycles)
        search.take_over(chosen.hopes, chosen.found, chosen.leaders)
        if earlier:
            earlier.teach(search.optimizer)
            self._recalled = earlier.recommended
        return search

    def _enter(self, phase: Phase) -> None:
        self._record.set(phase=phase)

    def _save(self) -> None:
        shared, (facts, arrays) = self._shared, self._search.state()
        facts |= {
            "phase": self._phase,
            "spent": self._meter.spent,
            "generation": self._meter.generation,
            "saw_errors": self._meter.saw_errors,
            "gain": self._stopping.gain,
            "recalled": self._recalled and member_to_json(self._recalled),
        }
        arrays |= {"loop": json.dumps(facts), "survey": shared.survey.state()}
        arrays |= prefixed("reference", shared.reference.state())
        arrays |= prefixed("qubit", shared.modelling.state())
        self._record.save_checkpoint(arrays, phase=self._phase, reopen=False)

    def restore(self, *, reopen: bool = False, finish: bool = False) -> None:
        """Go back to the last checkpoint. The meter then replays the batches since.

        `reopen` lets a search that had ended go on; `finish` ends one that had not.
        """
        meter, shared, record = self._meter, self._shared, self._record
        arrays, recorded, self._stopping.requested = record.checkpoint(), meter.spent, finish
        if arrays is None:
            meter.spent = Totals()
            return
        facts = json.loads(str(arrays["loop"]))
        self._phase, self._stopping.gain = facts["phase"], facts["gain"]
        self._recalled = facts["recalled"] and member_from_json(facts["recalled"])
        meter.spent = Totals(*facts["spent"])
        meter.generation, meter.saw_errors = facts["generation"], facts["saw_errors"]
        shared.survey.restore(str(arrays["survey"]))
        shared.reference.restore(nested("reference", arrays))
        shared.modelling.restore(nested("qubit", arrays))
        self._search = search = Search(shared, self._stopping, record.space, record.cycles)
        search.restore(facts, arrays)
        if reopen and self._phase == "finale":
            self._phase, meter.spent = "search", recorded
            self._stopping.gain["generation"] = meter.generation
            record.set(ended_by=None, process_best=None, process_baseline=None)
            search.publish()
            self._save()
        elif finish and self._phase == "search" and len(search.leaders):
            self._phase, meter.spent, search.proposal = "finale", recorded, None
            record.set(ended_by="request")
            self._save()
