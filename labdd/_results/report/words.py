"""A run's outcome in plain words, for the terminal, the report and the panel alike."""

from __future__ import annotations

import shlex
from typing import Any

from labdd._backend.merit import SCRAMBLED
from labdd._record.reader import RunReader
from labdd._record.rows import Baseline, Scored
from labdd._results.report import chip_words, coherence_words
from labdd._results.report.course import is_infidelity
from labdd._results.report.retune import retune_sentence
from labdd._results.report.scores import best_name, score_text

_SIMULATED = {
    "dry-run": "The qubit was simulated: this was a dry run, with no instruments.",
    "virtual": "The qubit was simulated: the drivers spoke to the virtual rig, not to hardware.",
    "bath": "The qubit was simulated by the bath model.",
    "device": "The qubit was simulated by the device model.",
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
    chip = run.chip()
    verdict = [chip_words.finding(chip)] if chip else _advice(run)
    retune = None if chip else retune_sentence(run)
    return "\n".join(filter(None, (*verdict, _below_zero(run), *run.caveats(), retune)))


def _advice(run: RunReader) -> list[str]:
    outcome, label = run.outcome(), run.meta("backend")["label"]
    best, baseline = outcome.best, outcome.baseline
    rival = baseline and f"{baseline.family}, the best known family measured"
    if (pick := run.recommended()) and not run.kept_state():
        lost = [f"A lost state scores {SCRAMBLED}. Use a shorter storage time."] * (
            not run.caveats()
        )
        return [f"There is nothing to play: the best {label} is {score_text(pick)}.", *lost]
    if best is None:
        meanwhile = [f"For now, play {rival}."] if rival else []
        if rival and outcome.confirmed and baseline:
            return [f"Play {rival}, whose {label} is {score_text(baseline)}."]
        return [*meanwhile, "There is no result yet: the search has scored nothing."]
    if not outcome.confirmed:
        return [
            *([f"For now, play {rival}."] if rival else []),
            "There is no verdict yet: the search's best score is the luckiest of many noisy ones, "
            f"and needs fresh shots. {_how_to_confirm(run)}",
        ]
    play = "For now, play" if run.meta("phase") == "search" else "Play"
    if run.choice() not in (None, "better", "family") and (tied := _tie(run, play)):
        return tied
    if baseline and outcome.verdict is None:  # It was withheld, and the caveats say why.
        return [f"For now, play {rival}."]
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
    tie = ", too close to tell apart on these shots" if best.error or baseline.error else ", a tie"
    return [
        f"{play} {rival}. Nothing beat it.",
        f"Its {label} is {score_text(baseline)} against {score_text(best)} for the search's best"
        f"{tie if outcome.verdict == 'tie' else ''}.",
    ]


def _below_zero(run: RunReader) -> str | None:
    outcome = run.outcome()
    below = any(row and row.score < 0 < row.error for row in (outcome.best, outcome.baseline))
    if below and outcome.confirmed and is_infidelity(run.meta("backend")["label"]):
        return "A score below zero is shot noise: the true one is too small to see."
    return None


def _tie(run: RunReader, play: str) -> list[str]:
    """Why one of two sequences that score alike is recommended."""
    outcome, pick, scored = run.outcome(), run.pick(), run.recommended()
    if not (pick and scored):
        return []
    if run.choice() == "already played":
        why = "it is what you play already, and nothing is clearly better"
    elif run.choice() == "likely better":
        why = "all the measurements together favour it, though the fresh shots alone prove no gain"
    else:
        why = f"nothing is clearly better, and it needs fewer pulses ({pick.pulses:,})"
    against = [
        f" against {score_text(score)} for {name}"
        for member, score, name in (
            (run.rival(), outcome.baseline, outcome.baseline and outcome.baseline.family),
            (run.winner(), outcome.best, "the search's best"),
        )
        if member and score and member.played != pick.played
    ]
    return [
        f"{play} {pick_name(run)}: {why}.",
        f"Its {run.meta('backend')['label']} is {score_text(scored)}{', and'.join(against)}.",
    ]


def pick_name(run: RunReader) -> str:
    """What the recommendation is called."""
    if (pick := run.pick()) and pick.family:
        return pick.family
    if run.choice() == "already played":
        return "the earlier run's sequence"
    return f"the {best_name(run.outcome())}"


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


def shell_word(value: Any) -> str:
    """Quoted where needed, in a way that Windows' shells read too."""
    text = str(value)
    plain = text.replace("\\", "/")
    if shlex.quote(plain) == plain:
        return text
    return shlex.quote(text) if set(text) & set('"$`!') else f'"{text}"'
