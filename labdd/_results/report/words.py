"""A run's outcome in plain words, for the terminal, the report and the panel alike."""

from __future__ import annotations

import math
import shlex
from collections import Counter
from pathlib import PureWindowsPath
from typing import Any

from labdd._record.reader import Outcome, RunReader
from labdd._record.rows import Baseline, Scored
from labdd._record.stages import stages_of
from labdd._results.report import coherence_words
from labdd._results.report.playing import duration, layout_of, whole_cycle
from labdd._study.values import format_time

_SIMULATED = {
    "dry-run": "The qubit was simulated: this was a dry run, with no instruments.",
    "virtual": "The qubit was simulated: the drivers spoke to the virtual rig, not to hardware.",
    "bath": "The qubit was simulated by the bath model.",
    "device": "The qubit was simulated by the device model.",
}
_ENDINGS = {
    "budget": "its budget was spent",
    "time": "its time was up",
    "target": "it reached its target",
    "converged": "it converged",
    "exhausted": "it ran out of new candidates",
    "request": "it was asked to finish",
}


def verdict_in_words(run: RunReader) -> str:
    """What to play and why, a sentence a line. It says so if the qubit was simulated."""
    return "\n".join(filter(None, (finding(run), simulated(run))))


def simulated(run: RunReader) -> str | None:
    """A sentence that says so, if the run is known to have had no real qubit."""
    mode = run.meta("mode", "live")
    if mode == "live" and (name := run.meta("snapshot", {}).get("qiskit_simulator")):
        return f"The qubit was simulated by {name}."
    return _SIMULATED.get(run.meta("settings", {}).get("kind") if mode == "live" else mode)


def finding(run: RunReader) -> str:
    if found := run.findings():
        return coherence_words.finding(found, run.state() == "finished")
    return "\n".join(filter(None, (*_advice(run), _retune(run))))


def best_name(outcome: Outcome) -> str:
    """The search's best is a winner only once it has been shown to be one."""
    return "search's winner" if outcome.confirmed and outcome.winner_stands else "search's best"


def _advice(run: RunReader) -> list[str]:
    outcome, label = run.outcome(), run.meta("backend")["label"]
    best, baseline = outcome.best, outcome.baseline
    rival = baseline and f"{baseline.family}, the best known family measured"
    if best is None:
        meanwhile = [f"For now, play {rival}."] if rival else []
        return [*meanwhile, "There is no result yet: the search has scored nothing."]
    if not outcome.confirmed:
        return [
            *([f"For now, play {rival}."] if rival else []),
            f"There is no verdict yet: the search's best {label}, {score_text(best)}, is the "
            f"luckiest of many noisy ones. {_how_to_confirm(run)}",
        ]
    play = "For now, play" if run.meta("phase") == "search" else "Play"
    if baseline is None:
        return [
            f"{play} the search's winner, whose {label} is {score_text(best)}.",
            "There is no verdict, as no known family was measured to compare with.",
        ]
    if outcome.winner_stands:
        return [
            f"{play} the search's winner: it beats {rival}.",
            f"Its {label} is {score_text(best)} against {score_text(baseline)}"
            f"{_gain(best, baseline)}.",
        ]
    tie = ", too close to tell apart" if best.error or baseline.error else ", a tie"
    return [
        f"{play} {rival}. Nothing beat it.",
        f"Its {label} is {score_text(baseline)} against {score_text(best)} for the search's best"
        f"{tie if outcome.verdict == 'tie' else ''}.",
    ]


def _retune(run: RunReader) -> str | None:
    """What became of the sequence that the run before recommended."""
    earlier = run.meta("earlier")
    if not earlier or not run.outcome().confirmed or run.meta("phase") != "finale":
        return None
    before = earlier["before"] or {"family": None}
    name = PureWindowsPath(earlier["directory"]).name  # It reads either kind of path.
    whose = f"{before['family'] or 'The sequence'} from {name}"
    if "still_good" not in earlier:
        return f"{whose} could not be measured again, so it is not known to be still good."
    now, then = (score_text(Scored("", s["score"], s["error"])) for s in (earlier, before))
    if earlier["still_good"]:
        return (
            f"{whose} is still good: it scores {now} ({then} then), and nothing is clearly lower."
        )
    return f"{whose} is no longer good enough: it scores {now} ({then} then). Replace it."


def _gain(best: Scored, baseline: Baseline) -> str:
    # A ratio means nothing for a score that is negative, or that cannot be told from zero.
    if best.score <= max(5 * best.error, 1e-14) or baseline.score <= 5 * baseline.error:
        return ""
    ratio = baseline.score / best.score
    if ratio < 1.5:
        return f", {100 * (1 - 1 / ratio):.2g}% lower"
    return f", {float(f'{ratio:.2g}'):g} times lower"


def _how_to_confirm(run: RunReader) -> str:
    state, resume = run.state(), f"labdd resume {shell_word(run.directory)}"
    if state in ("running", "paused"):
        return "It is measured afresh when the search ends."
    if run.meta("study") is None:
        how = "a larger budget" if state == "finished" else "finish=True"
        return f"To confirm it, call labdd.resume(directory, merit) with {how}."
    if state == "finished":
        return f"Give `{resume}` a larger budget, with --evaluations or --shots."
    return f"`{resume}` continues the run, and with --finish it gives a verdict now."


def headline(run: RunReader) -> dict[str, str]:
    """The state, the spending and the score's meaning. It costs the same however long the run."""
    spent, plan = run.totals(), run.meta("plan")
    state: str = run.state()
    if error := run.meta("error"):
        state += f": {error}"
    elif state == "finished" and (ending := _ENDINGS.get(run.meta("ended_by"))):
        state += f" ({ending})"
    shots = f", {spent.shots:,} shots" if spent.shots else ""
    facts = {
        "state": state,
        "spent": f"{spent.evaluations:,} evaluations{shots}, {format_time(spent.seconds, 2)}",
    }
    if found := run.findings():
        return facts | {"spectrum": coherence_words.band(found)}
    stored = f" after {run.cycles:,} cycles" if run.cycles > 1 else ""
    if timing := run.timing():
        time = plan.get("storage_time") or run.cycles * timing.cycle(run.space)
        if timing.in_seconds or plan.get("storage_time"):
            stored = f" after {duration(time, timing)} of storage"
    facts["score"] = f"{run.meta('backend')['label']}{stored}; lower is better"
    return facts


def recommendation(run: RunReader) -> dict[str, str]:
    """What to play and its whole cycle, then what it was compared with, under their headings."""
    outcome, pick, timing = run.outcome(), run.pick(), run.timing()
    if pick is None:
        return {}
    name = pick.family or f"the {best_name(outcome)}"
    facts = dict([("play", f"{name}: {layout_of(pick, timing)}"), whole_cycle(pick)])
    if outcome.best and (found := run.winner()):
        notes = ["mirrored"] * found.space.mirror + [layout_of(found, timing)] * (found != pick)
        heading = "winner" if outcome.confirmed and outcome.winner_stands else "search"
        facts[heading] = outcome.best.sequence + (f" ({'; '.join(notes)})" if notes else "")
    if rival := run.rival():
        untuned = "" if run.meta("tuned") else " (this run tried few spacings)"
        facts["baseline"] = f"{rival.family}: {layout_of(rival, timing)}{untuned}"
    return facts


def summary(run: RunReader) -> dict[str, str]:
    """The facts that go with the verdict, under their headings."""
    facts = recommendation(run) | headline(run)
    if stage := stages_of(run).current:
        facts["stage"] = stage
    kinds = Counter(event.kind for event in run.events())
    if troubles := [counted(kinds[kind], kind) for kind in ("warning", "fault") if kinds[kind]]:
        facts["troubles"] = " and ".join(troubles)
    if datasets := run.meta("datasets"):
        facts["dataset"] = f"{datasets[-1]['guid']} in {datasets[-1]['path']}"
    return facts


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def score_text(scored: Scored) -> str:
    """The score to the second digit of its error."""
    if not scored.error:
        return f"{scored.score:.4g}"
    decimals = 1 - math.floor(math.log10(scored.error))
    if not 0 <= decimals <= 8:
        return f"{scored.score:.6g} ± {scored.error:.2g}"
    return f"{scored.score:.{decimals}f} ± {scored.error:.{decimals}f}"


def shell_word(value: Any) -> str:
    """Quoted where needed, in a way that Windows' shells read too."""
    text = str(value)
    plain = text.replace("\\", "/")
    if shlex.quote(plain) == plain:
        return text
    return shlex.quote(text) if set(text) & set('"$`!') else f'"{text}"'
