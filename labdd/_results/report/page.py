"""The report: one page of HTML that needs no other file."""

from __future__ import annotations

import json
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import jinja2

from labdd._record.reader import RunReader
from labdd._record.stages import stages_of
from labdd._results.report import (
    chip_figures,
    chip_words,
    coherence_figures,
    coherence_words,
    diagnosis_figure,
    diagnosis_words,
    family_figures,
    memory_figures,
    pulse_figure,
    search_figures,
    summary,
    words,
)
from labdd._results.report.axes import Picture, as_svg, house_style
from labdd._results.report.course import bar_text
from labdd._results.report.playing import layout
from labdd._results.report.scores import each_time, storage_of

Subject = TypeVar("Subject")
_FIGURES = {
    "The recommended pulses": pulse_figure.pulses,
    "What to play, as the run went": search_figures.course,
    "The search and the known families": family_figures.families,
    "The best families against spacing": family_figures.best_spacings,
    "The other families against spacing": family_figures.other_spacings,
    "Fidelity against storage time": memory_figures.storage,
    "Process matrix": memory_figures.process_matrix,
}
_FOLDED = ("The other families against spacing",)
_SHARED_FIGURES = {
    "The optimiser's candidates": search_figures.candidates,
    "Drift": search_figures.drift,
}
_EVIDENCE = {"The evidence: predicted against measured": diagnosis_figure.evidence}
_MOST_EVENTS = 100  # Of each kind.


def template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("labdd._results.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "date": lambda seconds: time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(seconds)),
        "indented": lambda value: json.dumps(value, indent=2, ensure_ascii=False),
    }
    return environment.get_template(name)


def render(run: RunReader) -> str:
    events, found, chip = run.events(), run.findings(), run.chip()
    shared = {} if found or chip else _SHARED_FIGURES
    return template("page.html").render(
        name=run.directory.resolve().name,
        stages=stages_of(run),
        simulated=words.simulated(run),
        sections=[_section(view) for view in each_time(run)],
        totals=summary.totals(run),
        diagnosis=_diagnosis(run),
        times=found and found.times and [coherence_words.COLUMNS, *coherence_words.table(found)],
        figures=figures(shared, run),
        events={
            title: [event for event in events if event.kind == kind]
            for kind, title in (("warning", "Warnings"), ("fault", "Faults"), ("info", "Notes"))
        },
        most_events=_MOST_EVENTS,
        command=_command(run),
        meta=run.meta,
        now=time.time(),
    )


def _section(run: RunReader) -> dict[str, Any]:
    """The verdict at one storage time, its figures, and its folded tables."""
    drawn: Mapping[str, Callable[[RunReader], Picture | None]] = _FIGURES
    tables: dict[str, list[tuple[str, ...]]] = {}
    if run.findings():
        drawn = coherence_figures.FIGURES
    elif chip := run.chip():
        drawn = chip_figures.FIGURES
        tables["Every qubit"] = [chip_words.QUBIT_COLUMNS, *chip_words.qubit_table(chip)]
        tables["Every pair"] = [chip_words.PAIR_COLUMNS, *chip_words.pair_table(chip)]
    else:
        timing, label = run.timing(), run.meta("backend")["label"]
        tables["Every family at every spacing"] = [
            ("family", "played as", "score"),
            *(
                (row.family, layout(row.slots, row.slot, row.cycles, timing), bar_text(row, label))
                for row in run.families()
            ),
        ]
        if best := run.outcome().best:
            part = "the FIRST HALF of a cycle" if run.space.mirror else "one cycle"
            tables["The search's best, as result.best names it"] = [(part,), (best.sequence,)]
    return {
        "storage": str(storage_of(run)) if len(run.storage_times()) > 1 else "",
        "finding": words.finding(run),
        "facts": summary.recommendation(run),
        "figures": figures(drawn, run),
        "tables": {title: rows for title, rows in tables.items() if len(rows) > 1},
    }


def _diagnosis(run: RunReader) -> dict[str, Any] | None:
    if (found := run.diagnosis()) is None:
        return None
    rows = diagnosis_words.table(found)
    return {
        "summary": found.summary,
        "lines": diagnosis_words.lines(found),
        "table": rows and [diagnosis_words.COLUMNS, *rows],
        "meaning": diagnosis_words.cost_meaning(found, run),
        "floor": "\n".join(diagnosis_words.floors(run)),
        "figures": figures(_EVIDENCE, run),
    }


def figures(
    drawers: Mapping[str, Callable[[Subject], Picture | None]], subject: Subject
) -> list[dict[str, Any]]:
    drawn = []
    with house_style():
        for title, draw in drawers.items():
            try:
                if not (picture := draw(subject)):
                    continue
                svg, caption = as_svg(picture.figure) if picture.figure else "", picture.caption
            except Exception as error:  # One figure must not cost the rest of the page.
                svg, caption = "", f"This figure could not be drawn: {error!r}"
            drawn.append(
                {"title": title, "svg": svg, "caption": caption, "folded": title in _FOLDED}
            )
    return drawn


def _command(run: RunReader) -> str | None:
    study, plan, mode = run.meta("study"), run.meta("plan"), run.meta("mode")
    if study is None:
        return None
    verb = "coherence" if plan.get("coherence") else "run"
    command = ["labdd", verb, Path(study["name"]).name, "--seed", plan["seed"]]
    if verb == "coherence":
        command += coherence_words.flags(plan["coherence"])
    if evaluations := plan["stop"]["evaluations"]:
        command += ["--evaluations", evaluations]
    if mode != "live":
        command.append(f"--{mode}")
    return " ".join(map(words.shell_word, command))
