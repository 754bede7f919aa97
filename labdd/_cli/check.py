"""`labdd check`: try a study before giving it the night."""

from __future__ import annotations

import time
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np

from labdd._api import study_plan
from labdd._backend.merit import Batch, FigureOfMerit, evaluate_checked
from labdd._base.errors import InputError
from labdd._cli.baselines import each_family
from labdd._cli.common import Commands, add_command, add_study
from labdd._cli.jobs import estimate_jobs
from labdd._engine.runner import check_plan, example_batch
from labdd._results.report.playing import duration
from labdd._results.report.spacings import spacing_of
from labdd._strategies.search.confirm import SHARE
from labdd._strategies.search.ladder import rungs, step_for
from labdd._strategies.search.meter import shot_cost
from labdd._study.plan import Plan
from labdd._study.study import load_study
from labdd._study.values import format_time


def add_commands(commands: Commands) -> None:
    parser = add_command(commands, "check", _check)
    add_study(parser)
    parser.add_argument(
        "--plot",
        type=Path,
        default=Path("waveforms.png"),
        metavar="FILE",
        help="where to draw one candidate's waveforms (default %(default)s)",
    )


def _check(options: Namespace) -> None:
    """Validate a study, try its setup, and estimate its shots and time."""
    if options.plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot is {options.plot}. Use a name that ends in .png, .svg or .pdf.")
    study = load_study(options.study)
    with study.open_backend(options.mode) as merit:
        plan = study_plan(study, merit)
        check_plan(plan)
        space = plan.space
        gates = f"{space.free} free gates from {', '.join(space.names)}"
        chosen = "labdd will choose the gates, length and spacing"
        print(f"The study is valid: {chosen if plan.storage_time else gates}.")
        if plan.cycles > 1 and not plan.storage_time:
            ladder = rungs(plan.cycles, step_for(plan.stop))
            print(f"Candidates climb through {', '.join(map(str, ladder))} cycles.")
        if merit.timing and merit.timing.in_seconds:
            storage = float(plan.storage(merit.timing)) * merit.timing.slot
            print(f"The storage time is {format_time(storage)}.")
        if plan.storage_time:
            print(_survey(merit, plan))
        batch = example_batch(plan)
        # Drawn first, since a setup that fails the check is one to compare with a scope.
        if _draw(merit, batch, options.plot):
            print(f"One candidate's waveforms are in {options.plot}.")
        for finding in merit.check(batch):
            print(finding)
        print(_estimate(merit, plan))
    if study.has_instruments and options.mode == "dry-run":
        print("That is the simulator alone. --virtual also tries the wiring and the limits.")


def _survey(merit: FigureOfMerit, plan: Plan) -> str:
    every, timing = each_family(plan, merit, 60), merit.timing
    gaps = [gap for member in every if (gap := spacing_of(member, timing))]
    if not (gaps and timing):
        return "No known family will be measured, so the run will have no verdict."
    low, high = (duration(gap, timing, 2) for gap in (min(gaps), max(gaps)))
    count = len({member.family for member in every})
    return (
        f"The survey will race {count} known {'families' if count > 1 else 'family'}, "
        f"with pulses from about {low} to {high} apart."
    )


def _draw(merit: FigureOfMerit, batch: Batch, path: Path) -> bool:
    found = merit.waveforms(replace(batch, cycles=1))
    if found is None:
        return False
    from matplotlib.figure import Figure

    period, lines = found
    figure = Figure(figsize=(11, 1 + 1.4 * len(lines)), layout="constrained")
    axes = figure.subplots(len(lines), sharex=True, squeeze=False)[:, 0]
    for axis, (name, volts) in zip(axes, lines.items(), strict=True):
        axis.step(1e6 * period * np.arange(len(volts)), volts, where="post", linewidth=0.8)
        axis.set_ylabel(name)
    axes[0].set_title(f"One shot of one cycle of {batch.sequences[0][:80]}, in volts")
    axes[-1].set_xlabel("time (µs)")
    try:
        figure.savefig(path, dpi=130)
    except OSError as error:
        raise InputError(f"--plot is {path}, which cannot be written: {error.strerror}.") from error
    return True


def _estimate(merit: FigureOfMerit, plan: Plan) -> str:
    batch = example_batch(plan, min(merit.batch_size, 256))
    seconds = merit.duration(batch)
    if seconds is None:
        batch = example_batch(plan, min(len(batch), 16))
        started = time.perf_counter()
        evaluate_checked(merit, batch)
        seconds = time.perf_counter() - started
    each, cost = seconds / len(batch), shot_cost(merit, len(batch), plan.shots) / len(batch)

    stop, limits = plan.stop, []
    if stop.evaluations:
        limits.append(stop.evaluations / (1 - SHARE * bool(cost)))  # The finale takes more shots.
    if stop.shots:
        limits.append(stop.shots / cost)
    if stop.time:
        limits.append(stop.time / max(each, 1e-9))
    if not limits:
        return f"An evaluation takes about {format_time(each, 2)}. No budget limits the run."
    shots = f"{min(limits) * cost:.2g} shots and " if cost else ""
    total = min(limits) * each
    if jobs := estimate_jobs(merit, plan, min(limits)):
        return (
            f"Estimate: roughly {jobs:,} jobs, {shots}"
            f"{format_time(total + jobs * merit._job_overhead, 2)} of processor time. "
            "Most jobs need the result of the one before, so each waits in the queue."
        )
    loads = plan.storage_time and merit.duration(batch) is not None
    return (
        f"Estimate: roughly {shots}{format_time(total, 2)} ({total / 3600:.2g} hours) of "
        "measuring, plus the optimiser's time"
        f"{' and that to load up to a thousand small batches' if loads else ''}."
    )
