"""A run's outcome in plain words, for the terminal, the report and the panel alike."""

from __future__ import annotations

import math
import shlex
from collections import Counter
from typing import Any

from labdd._record.reader import RunReader
from labdd._record.rows import Baseline, Scored
from labdd._report import coherence_words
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
    """The verdict, or why there is none. It says so if the qubit was simulated."""
    return " ".join(filter(None, (finding(run), simulated(run))))


def simulated(run: RunReader) -> str | None:
    """A sentence that says so, if the run is known to have had no real qubit."""
    mode = run.meta("mode", "live")
    return _SIMULATED.get(run.meta("settings", {}).get("kind") if mode == "live" else mode)


def finding(run: RunReader) -> str:
    if found := run.findings():
        return coherence_words.finding(found, run.state() == "finished")
    outcome, label = run.outcome(), run.meta("backend")["label"]
    best, baseline = outcome.best, outcome.baseline
    if best is None:
        return "There is no result yet: the first generation has not been scored."
    if not outcome.confirmed:
        return (
            f"There is no verdict yet: the best {label}, {score_text(best)}, is the luckiest of "
            f"many noisy ones, and has not been confirmed. {_how_to_confirm(run)}"
        )
    so_far = " so far" if run.meta("phase") == "search" else ""
    if baseline is None or outcome.verdict is None:
        return (
            "There is no verdict, as no known family was measured to compare with. "
            f"The best {label}{so_far} is {score_text(best)}."
        )
    rival = f"{baseline.family}, the best known family measured"
    figures = f"{label} is {score_text(best)} against {score_text(baseline)}"
    if outcome.verdict == "better":
        return f"The winner{so_far} beats {rival}: its {figures}{_gain(best, baseline)}."
    if outcome.verdict == "worse":
        return f"Nothing beat {rival}{so_far}: the search's best {figures}."
    tie = "too close to tell apart" if best.error or baseline.error else "a tie"
    return f"Nothing beat {rival}{so_far}: the search's best {figures}, {tie}."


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
        return "The run measures the winner afresh when its search ends."
    if run.meta("study") is None:
        how = "a larger budget" if state == "finished" else "finish=True"
        return f"To confirm it, call labdd.resume(directory, merit) with {how}."
    if state == "finished":
        return f"Give `{resume}` a larger budget, with --evaluations or --shots."
    return f"`{resume}` continues the run, and with --finish it confirms the winner now."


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
    stored = f" after {plan['cycles']:,} cycles" if plan["cycles"] > 1 else ""
    if (timing := run.timing()) and timing.in_seconds:
        stored += f" ({format_time(plan['cycles'] * timing.cycle(run.space))} of storage)"
    facts["score"] = f"{run.meta('backend')['label']}{stored}; lower is better"
    return facts


def summary(run: RunReader) -> dict[str, str]:
    """The facts that go with the verdict, under their headings."""
    facts, outcome = headline(run), run.outcome()
    if best := outcome.best:
        layout = _layout(run, run.space.length, run.space.mirror)
        facts["winner" if outcome.confirmed else "leader"] = f"{best.sequence} ({layout})"
    if baseline := outcome.baseline:
        facts["baseline"] = f"{baseline.family} ({_layout(run, baseline.slots, baseline.mirror)})"
    kinds = Counter(event.kind for event in run.events())
    if troubles := [counted(kinds[kind], kind) for kind in ("warning", "fault") if kinds[kind]]:
        facts["troubles"] = " and ".join(troubles)
    if datasets := run.meta("datasets"):
        facts["dataset"] = f"{datasets[-1]['guid']} in {datasets[-1]['path']}"
    return facts


def _layout(run: RunReader, slots: int, mirror: bool) -> str:
    return f"{'mirrored; ' if mirror else ''}a cycle has {spacing(run, slots)}"


def spacing(run: RunReader, slots: int) -> str:
    """`32 slots of 40 ns`, for a cycle that is cut into that many."""
    timing = run.timing()
    if timing is None:
        return f"{slots} slots"
    slot = timing.cycle(run.space) / slots
    return f"{slots} slots of {format_time(slot, 4) if timing.in_seconds else f'{slot:.4g}'}"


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
