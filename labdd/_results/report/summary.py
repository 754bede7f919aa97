"""The facts that go with a verdict: under their headings, and as JSON."""

from __future__ import annotations

from collections import Counter
from dataclasses import asdict
from typing import Any

from labdd._record.reader import RunReader
from labdd._record.stages import stages_of
from labdd._results.report import chip_words, coherence_words
from labdd._results.report.playing import cycle_text, layout_of, whole_cycle
from labdd._results.report.scores import counted, each_time, storage_of
from labdd._results.report.words import pick_name
from labdd._study.values import format_time

_ENDINGS = {
    "budget": "its budget was spent",
    "time": "its time was up",
    "target": "it reached its target",
    "converged": "it converged",
    "exhausted": "it ran out of new candidates",
    "request": "it was asked to finish",
}


def headline(run: RunReader) -> dict[str, str]:
    """The state, the spending and the score's meaning. It costs the same however long the run."""
    spent = run.totals()
    state: str = run.state()
    if error := run.meta("error"):
        state += f": {error}"
    elif state == "finished" and (ending := _ENDINGS.get(run.meta("ended_by"))):
        state += f" ({ending})"
    amounts = [
        counted(spent.evaluations, "evaluation"),
        spent.shots and counted(spent.shots, "shot"),
        run.format > 2 and spent.rounds and counted(spent.rounds, "round"),
        format_time(spent.seconds, 2),
        spent.qubit_time and f"{format_time(spent.qubit_time, 2)} of the qubit's time",
    ]
    facts = {"state": state, "spent": ", ".join(str(part) for part in amounts if part)}
    if found := run.findings():
        return facts | {"spectrum": coherence_words.band(found)}
    return facts | {"score": score_meaning(run)}


def score_meaning(run: RunReader) -> str:
    storage = storage_of(run)
    stored = f" after {run.cycles:,} cycles" if run.cycles > 1 else ""
    if storage.unit == "s" or run.meta("plan").get("storage_time"):
        stored = f" after {storage} of storage"
    return f"{run.meta('backend')['label']}{stored}; lower is better"


def recommendation(run: RunReader) -> dict[str, str]:
    """What to play and its whole cycle, then what it was compared with.

    Only the cycle to play is spelt out, so that there is no other to copy by mistake.
    """
    if chip := run.chip():
        return chip_words.facts(chip, str(run.directory))
    pick, timing = run.pick(), run.timing()
    if pick is None or not run.kept_state():
        return {}
    facts = dict([("play", f"{pick_name(run)}: {layout_of(pick, timing)}"), whole_cycle(pick)])
    if (found := run.winner()) and found.played != pick.played:
        why = "not recommended" if run.outcome().confirmed else "not yet confirmed"
        facts["search"] = f"its best, {why}: {layout_of(found, timing)}"
    if rival := run.rival():
        untuned = "" if run.meta("tuned") else " (this run tried few spacings)"
        facts["baseline"] = f"{rival.family}: {layout_of(rival, timing)}{untuned}"
    return facts


def totals(run: RunReader) -> dict[str, str]:
    """The facts that all of a run's storage times share."""
    facts = headline(run)
    if len(run.storage_times()) > 1:
        facts["score"] = f"{run.meta('backend')['label']} after each storage time; lower is better"
    if stage := stages_of(run).current:
        facts["stage"] = stage
    kinds = Counter(event.kind for event in run.events())
    if troubles := [counted(kinds[kind], kind) for kind in ("warning", "fault") if kinds[kind]]:
        facts["troubles"] = " and ".join(troubles)
    if datasets := run.meta("datasets"):
        facts["dataset"] = f"{datasets[-1]['guid']} in {datasets[-1]['path']}"
    return facts


def as_json(run: RunReader) -> dict[str, Any]:
    spent = run.totals()
    facts: dict[str, Any] = {"state": run.state(), "evaluations": spent.evaluations}
    facts |= {"shots": spent.shots, "rounds": spent.rounds, "qubit_time": spent.qubit_time}
    if found := run.findings():
        return facts | found.summary()
    if chip := run.chip():
        facts |= {"verdict": chip.verdict, "confirmed": run.outcome().confirmed}
        return facts | {"recommended": None, "caveats": run.caveats(), "chip": chip.to_json()}
    times = [outcome_json(view) for view in each_time(run)]
    facts |= times[0] | {"recommendations": [time["recommended"] for time in times]}
    return facts | {"storage_times": times}


def outcome_json(run: RunReader) -> dict[str, Any]:
    """At one storage time."""
    recommended, pick, earlier = run.recommended(), run.pick(), run.meta("earlier")
    facts = asdict(run.outcome()) | {
        "storage_time": storage_of(run).time if run.timing() else None,
        "recommended": recommended and asdict(recommended),
        "cycle": pick and cycle_text(pick),
        "choice": run.choice(),
        "kept_state": run.kept_state(),
        "caveats": run.caveats(),
        "diagnosis": diagnosis.to_json() if (diagnosis := run.diagnosis()) else None,
    }
    return facts | ({"earlier": earlier} if earlier else {})
