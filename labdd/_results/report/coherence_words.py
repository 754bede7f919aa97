"""Coherence times and the spectrum in plain words."""

from __future__ import annotations

import math
from collections import Counter
from typing import Any

from labdd._record.findings import Findings, Lifetime
from labdd._study.values import format_time

COLUMNS = ("curve", "pulses", "time to 1/e", "exponent", "note")


def finding(found: Findings, finished: bool) -> str:
    if not found.times:
        return "There is no result yet: the time scales are being found."
    echo, *others = (row for row in found.times if row.pulses)
    timed = [row for row in others if row.time]
    parts = [f"{time_text(echo)} with a Hahn echo"] if echo.time else []
    if timed:
        best = max(timed, key=lambda row: (row.time or 0) - (row.error or 0))
        parts.append(f"{time_text(best)} with {best.pulses} pulses of {best.name}")
    sentences = [
        f"T2{'' if finished else ' so far'} is {', and '.join(parts)}."
        if parts
        else f"No T2 can be given{'' if finished else ' so far'}. The echo: {echo.note}."
    ]
    sentences += [found.caveat] if found.caveat else []
    if found.repeated:
        lasting = (f"{time_text(row)} for the {row.name}" for row in found.repeated)
        sentences.append(f"Repeated at its own spacing, T2 is {', and '.join(lasting)}.")
    if found.storage_time:
        sentences.append(
            f"Search at a storage time of about {format_time(found.storage_time)}, where the best "
            "of these pulses have lost enough to measure."
        )
    return " ".join(sentences)


def table(found: Findings) -> list[tuple[str, ...]]:
    """A row of `COLUMNS` for each curve."""
    return [
        (
            row.name,
            f"{format_time(row.slot, 4)} slots" if row.slot else str(row.pulses or ""),
            time_text(row),
            f"{row.exponent:.1f}" if row.exponent else "",
            row.note,
        )
        for row in found.curves
    ]


def band(found: Findings) -> str:
    """Where the spectrum is known, and what stands in the way elsewhere."""
    if not found.spectrum:
        return "not measured"
    known = [row.frequency for row in found.spectrum if row.density]
    ends = known or [row.frequency for row in found.spectrum]
    span = f"from {frequency_text(ends[0])} to {frequency_text(ends[-1])}"
    bounds = "only upper bounds" if any(row.upper_bound for row in found.spectrum) else "no value"
    parts = [f"{len(known)} frequencies {span}" if known else f"{bounds} {span}"]
    gaps = Counter((row.note, bool(row.upper_bound)) for row in found.spectrum if row.note)
    return "; ".join(
        parts
        + [
            f"{count} bounded by {note}" if bounded else f"{count} {note}"
            for (note, bounded), count in gaps.items()
        ]
    )


def flags(plan: dict[str, Any]) -> list[Any]:
    """Those of `labdd coherence` that repeat a run."""
    given = {
        "--shots": max(plan["budgets"], default=None),
        "--qubit-time": plan.get("qubit_time") and f"{plan['qubit_time']:g} s",
        "--families": ",".join(plan["families"]),
        "--max-pulses": plan["max_pulses"],
        "--longest": f"{plan['longest']:g} s",
        "--run": plan["run"],
    }
    return [word for flag, value in given.items() if value for word in (flag, value)]


def time_text(row: Lifetime) -> str:
    """`35.0 ± 0.4 µs`, to the first digit of the error, or to its second if that is a 1."""
    if not row.time or not row.error:
        return "none"
    number, unit = format_time(row.time, 15).split() if row.time < 60 else (row.time, "s")
    error = row.error * float(number) / row.time
    decimals = max(-math.floor(math.log10(error / 2)), 0)
    return f"{float(number):.{decimals}f} ± {error:.{decimals}f} {unit}"


def frequency_text(hertz: float) -> str:
    power = min(max(int(math.log10(hertz) // 3), 0), 3)
    return f"{float(f'{hertz / 1000**power:.3g}'):g} {('Hz', 'kHz', 'MHz', 'GHz')[power]}"
