"""`labdd baselines`: the known families' scores, with no search."""

from __future__ import annotations

import json
import sys
from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict, replace

from labdd._api import study_plan
from labdd._backend.chip import require_one_qubit
from labdd._backend.merit import FigureOfMerit
from labdd._base.errors import InputError
from labdd._cli.common import (
    Commands,
    add_command,
    add_study,
    print_table,
    with_error,
)
from labdd._engine.unrecorded import measure_once
from labdd._sequences.families import FAMILIES, Member, family_name, members
from labdd._strategies.search.families import distinct, summarise
from labdd._strategies.search.goal import goals_of
from labdd._strategies.search.sizing import requests_for
from labdd._strategies.search.statistics import Estimate
from labdd._study.plan import Plan
from labdd._study.study import load_study
from labdd._study.values import format_time


def add_commands(commands: Commands) -> None:
    parser = add_command(commands, "baselines", _baselines)
    add_study(parser)
    parser.add_argument(
        "--family", action="append", metavar="NAME", help="only this one, such as UR8 or DD4[EDD8]"
    )
    parser.add_argument("--sweep", action="store_true", help="at more spacings")
    parser.add_argument("--json", action="store_true")


def each_family(plan: Plan, merit: FigureOfMerit, count: int) -> list[Member]:
    """About `count` members over all spacings, with at least one of each family that plays."""
    found = goals_of(plan, merit)[0].catalogue.spread(count)
    for name in FAMILIES if plan.baselines is None else plan.baselines:
        if all(member.family != name for member in found):
            found += goals_of(replace(plan, baselines=(name,)), merit)[0].catalogue.spread(1)
    return found


def _measured(merit: FigureOfMerit, plan: Plan, chosen: list[Member]) -> dict[Member, Estimate]:
    requests = requests_for("baseline", chosen, plan.shots)
    return {
        Member("", request.space, tuple(row), request.cycles): Estimate(score, error)
        for request, scores in zip(requests, measure_once(merit, plan.seed, requests), strict=True)
        for row, score, error in zip(
            request.indices.tolist(), scores.values.tolist(), scores.errors.tolist(), strict=True
        )
    }


def _baselines(options: Namespace) -> None:
    """Score the known families, all at the study's storage time."""
    study = load_study(options.study)
    names = [family_name(name) for name in options.family] if options.family else study.baselines
    with study.open_backend(options.mode) as merit:
        require_one_qubit(merit, "`labdd baselines`")
        plan = replace(study_plan(study, merit), baselines=None if names is None else tuple(names))
        if plan.storage_time:
            every = each_family(plan, merit, 600 if options.sweep else 60)
            why = "the backend must play its gates, at a slot that fills the storage time"
        else:
            plays = goals_of(plan, merit)[0].places.spacings.plays
            every = members(plan.space, plays, names, sweep=options.sweep, cycles=plan.cycles)
            why = (
                f"a family's length must divide the {plan.space.free} free gates, and the backend "
                "must play its gates"
            )
        if missing := sorted(set(names or ()) - {member.family for member in every}):
            raise InputError(f"{', '.join(missing)} cannot be played: {why}.")
        if not every:
            print("No known family fits this study's space and backend.", file=sys.stderr)
        scores, timing = _measured(merit, plan, distinct(every)), merit.timing
    rows = summarise(every, scores, timing)
    if plan.storage_time:
        rows.sort(key=lambda row: row.score)
        print("These are a sample of the spacings. `labdd run` tunes the best.", file=sys.stderr)
    if options.json:
        listed = [asdict(row) for row in rows]
        print(json.dumps([{"best": row.pop("score"), **row} for row in listed]))
        return
    unit: Callable[[float], str] = format_time if timing and timing.in_seconds else "{:.4g}".format
    varied = bool(plan.storage_time)
    print_table(
        ("family", "slots", *["cycles"] * varied, "mean", "best", "sequence"),
        [
            (
                row.family,
                f"{row.slots} × {unit(row.slot)}" if row.slot else str(row.slots),
                *[str(row.cycles)] * varied,
                f"{row.mean:.4g}",
                with_error(row.score, row.error),
                row.sequence if len(row.sequence) <= 64 else f"{row.sequence[:61]}...",
            )
            for row in rows
        ],
    )
