"""A comparison in sentences and tables, for the terminal and the page alike."""

from __future__ import annotations

from labdd._record.findings import Lifetime
from labdd._record.reader import RunReader
from labdd._results.compare.changes import Change, Quantity
from labdd._results.compare.comparison import Comparison, best_of_each
from labdd._results.report.coherence_words import time_text
from labdd._results.report.course import bar_text
from labdd._results.report.diagnosis_words import share_unit
from labdd._results.report.playing import duration, layout_of
from labdd._results.report.scores import each_time, score_text, storage_of, value_text
from labdd._results.report.words import pick_name, simulated

Table = list[tuple[str, ...]]
_NOUNS = {"search": "faults", "coherence": "coherence times", "chip": "pairs' ZZ"}
_FAMILIES = 3  # Of each run's best.
_MOST_ROWS = 20  # Of a longer table, only what moved is shown.


def verdict(compared: Comparison) -> list[str]:
    lines = [
        f"{letter} is {run.directory} ({run.state()}). {simulated(run) or ''}".strip()
        for letter, run in compared.runs.items()
    ]
    if tested := sum(row.moved is not None for row in compared.findings):
        moved = ", ".join(compared.changed) or "none"
        lines.append(f"Of {tested} {_NOUNS[compared.kind]} compared, these really moved: {moved}.")
    for row in compared.scores if compared.kind == "search" else ():
        if row.a and row.b:
            better = "B's scores lower" if row.b.value < row.a.value else "A's scores lower"
            how = better if row.moved else "they score alike"
            lines.append(f"Of the two recommendations for {row.name}, {how}.")
    lines += [
        f"{letter}: {caveat}"
        for letter, run in compared.runs.items()
        for caveat in dict.fromkeys(text for view in each_time(run) for text in view.caveats())
    ]
    return lines + compared.notes


def tables(compared: Comparison) -> dict[str, Table]:
    """By their titles, each with its header first."""
    if compared.kind == "coherence":
        found = {"Times to 1/e": _changes("curve", compared.findings)}
    elif compared.kind == "chip":
        found = {_title("Each qubit's score", compared.scores): _changes("", compared.scores)}
        found[_title("ZZ", compared.findings)] = _changes("", compared.findings)
    else:
        found = {"What each recommends": _recommendations(compared)}
        found["The faults that either run found"] = _changes("fault", _present(compared))
        for pair in compared.pairs:
            views = {letter: view for letter, view in zip("AB", pair, strict=True) if view}
            storage = storage_of(next(iter(views.values())))
            found[f"The best families of {' and '.join(views)}, after {storage}"] = _families(views)
    return {title: rows for title, rows in found.items() if len(rows) > 1}


def _present(compared: Comparison) -> list[Change]:
    diagnoses = filter(None, (run.diagnosis() for run in compared.runs.values()))
    names = {fault.name for found in diagnoses for fault in found.faults}
    return [row for row in compared.findings if row.moved or row.name in names]


def _title(title: str, rows: list[Change]) -> str:
    return f"{title}, where it moved" if len(rows) > _MOST_ROWS else title


def _changes(heading: str, rows: list[Change]) -> Table:
    marks = {True: "moved", False: "no", None: "not compared"}
    table: Table = [(heading, "A", "B", "changed")]
    for row in rows:
        share = share_unit(row.name) if heading == "fault" else ""
        if heading or row.moved or len(rows) <= _MOST_ROWS:
            table.append((row.name, _text(row.a, share), _text(row.b, share), marks[row.moved]))
    return table


def _text(quantity: Quantity | None, share: str) -> str:
    if quantity is None:
        return "none"
    if quantity.unit == "s":
        return time_text(Lifetime("", None, time=quantity.value, error=quantity.error))
    text = value_text(quantity.value, quantity.error, quantity.unit or share)
    return text if quantity.signed else f"{text} in size"


def _recommendations(compared: Comparison) -> Table:
    rows: Table = [("run", "storage time", "play", "as", "score")]
    for pair in compared.pairs:
        for letter, view in zip("AB", pair, strict=True):
            if view:
                rows.append((letter, str(storage_of(view)), *_recommendation(view)))
    return rows


def _recommendation(run: RunReader) -> tuple[str, str, str]:
    pick, scored = run.pick(), run.recommended()
    if not (pick and scored):
        return "nothing yet", "", ""
    score = score_text(scored) + ", not confirmed" * (not run.outcome().confirmed)
    if not run.kept_state():
        return "nothing kept the state", "", score
    return pick_name(run), layout_of(pick, run.timing()), score


def _families(views: dict[str, RunReader]) -> Table:
    best = {letter: best_of_each(view) for letter, view in views.items()}
    header = [f"{letter}'s {what}" for letter in views for what in ("score", "best slot")]
    rows: Table = [("family", *header)]
    for name in leading_families(views):
        cells = []
        for letter, view in views.items():
            row, timing = best[letter].get(name), view.timing()
            slot = duration(row.slot, timing, 4) if row and row.slot and timing else ""
            label = view.meta("backend")["label"]
            cells += [bar_text(row, label) if row else "not measured", slot]
        rows.append((name, *cells))
    return rows


def leading_families(views: dict[str, RunReader]) -> list[str]:
    names = (name for view in views.values() for name in list(best_of_each(view))[:_FAMILIES])
    return list(dict.fromkeys(names))
