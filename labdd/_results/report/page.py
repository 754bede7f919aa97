"""The report: one page of HTML that needs no other file."""

from __future__ import annotations

import json
import time
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

from labdd._record.reader import RunReader
from labdd._record.stages import stages_of
from labdd._results.report import (
    coherence_figures,
    coherence_words,
    family_figures,
    memory_figures,
    pulse_figure,
    search_figures,
    words,
)
from labdd._results.report.axes import as_svg, house_style
from labdd._results.report.playing import layout

_FIGURES = {
    "The recommended pulses": pulse_figure.pulses,
    "The search and the known families": family_figures.families,
    "Each family against spacing": family_figures.spacings,
    "Convergence": search_figures.convergence,
    "Fidelity against storage time": memory_figures.storage,
    "Process matrix": memory_figures.process_matrix,
    "Drift": search_figures.drift,
}
_MOST_EVENTS = 100  # Of each kind.


def render(run: RunReader) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    timing = run.timing()
    environment.filters |= {
        "score": words.score_text,
        "layout": lambda row: layout(row.slots, row.slot, row.cycles, timing),
        "date": lambda seconds: time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(seconds)),
        "indented": lambda value: json.dumps(value, indent=2, ensure_ascii=False),
    }
    template = files("labdd._results.report").joinpath("page.html").read_text(encoding="utf-8")
    events, found = run.events(), run.findings()
    return environment.from_string(template).render(
        name=run.directory.resolve().name,
        finding=words.finding(run),
        stages=stages_of(run),
        simulated=words.simulated(run),
        facts=words.summary(run),
        times=found and found.times and [coherence_words.COLUMNS, *coherence_words.table(found)],
        figures=_figures(run),
        families=run.families(),
        events={
            title: [event for event in events if event.kind == kind]
            for kind, title in (("warning", "Warnings"), ("fault", "Faults"), ("info", "Notes"))
        },
        most_events=_MOST_EVENTS,
        command=_command(run),
        meta=run.meta,
        now=time.time(),
    )


def _figures(run: RunReader) -> list[dict[str, Any]]:
    drawn = []
    with house_style():
        for title, draw in (coherence_figures.FIGURES if run.findings() else _FIGURES).items():
            try:
                if picture := draw(run):
                    svg = as_svg(picture.figure) if picture.figure else ""
                    drawn.append({"title": title, "svg": svg, "caption": picture.caption})
            except Exception as error:  # One figure must not cost the rest of the page.
                caption = f"This figure could not be drawn: {error!r}"
                drawn.append({"title": title, "svg": "", "caption": caption})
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
