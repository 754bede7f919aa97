"""`labdd check`: try a study before giving it the night."""

from __future__ import annotations

import time
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np

from labdd._api import study_plan
from labdd._backend.merit import Batch, FigureOfMerit
from labdd._backend.rounds import evaluate_checked
from labdd._base.errors import InputError
from labdd._cli.baselines import each_family
from labdd._cli.common import Commands, add_command, add_study
from labdd._engine.runner import check_budget, check_plan, example_batch
from labdd._engine.strategies import strategy_for
from labdd._results.report.playing import duration
from labdd._results.report.spacings import spacing_of
from labdd._strategies.search.estimate import forecast
from labdd._strategies.search.ladder import rungs
from labdd._strategies.search.limits import one_reading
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
        check_budget(plan, merit)
        if plan.chip:
            print("The study is valid: labdd will tune the padding of a chip.")
            findings = merit.check(example_batch(plan))
            print(*findings, *strategy_for(plan, merit).outline(), sep="\n")
        else:
            _check_search(merit, plan, options.plot)
    if study.has_instruments and options.mode == "dry-run":
        print("The qubit was simulated. --virtual also tries the wiring and the limits.")


def _check_search(merit: FigureOfMerit, plan: Plan, plot: Path) -> None:
    space = plan.space
    gates = f"{space.free} free gates from {', '.join(space.names)}"
    chosen = (
        f"labdd will choose the gates{' and length' if plan.spacing else ', length and spacing'}"
    )
    print(f"The study is valid: {chosen if plan.storage_time else gates}.")
    if plan.cycles > 1 and not plan.storage_time:
        print(f"Candidates climb through {', '.join(map(str, rungs(plan.cycles)))} cycles.")
    if merit.timing and merit.timing.in_seconds:
        times = [float(plan.storage(merit.timing)) * merit.timing.slot, *plan.more_times]
        listed = ", ".join(map(format_time, times))
        print(f"The storage time{'s are' if plan.more_times else ' is'} {listed}.")
    if plan.storage_time:
        print(_survey(merit, plan))
    batch = example_batch(plan)
    # Drawn first, since a setup that fails the check is one to compare with a scope.
    if _draw(merit, batch, plot):
        print(f"One candidate's waveforms are in {plot}.")
    for finding in merit.check(batch):
        print(finding)
    print(_estimate(merit, plan))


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
    one = one_reading(plan, merit)
    if not (each := one.qubit_time):  # A simulator, or a backend that states no durations.
        batch = example_batch(plan, min(merit.batch_size, 16))
        started = time.perf_counter()
        evaluate_checked(merit, batch)
        each = (time.perf_counter() - started) / len(batch)
    if (found := forecast(plan, merit)) is None:
        limit = "stop.time ends the run" if plan.stop.time else "No budget limits the run"
        return f"An evaluation takes about {format_time(each, 2)}. {limit}."
    cost, uploads, most = found
    seconds = cost.qubit_time or each * (cost.shots / one.shots if one.shots else cost.evaluations)
    seconds += (uploads or 0) * merit.upload_overhead
    parts = [f"{cost.rounds:,} rounds"]
    if uploads:
        parts.append(f"{uploads:,} {'jobs' if merit.upload_overhead else 'uploads'}")
    if cost.shots:
        parts.append(f"{cost.shots:.2g} shots")
    said = (
        f"Estimate: roughly {', '.join(parts)} and {format_time(seconds, 2)} "
        "of measuring. Each round waits for the one before, and "
        "labdd thinks for some seconds between them."
    )
    if most > cost.rounds:
        said += f" If no model explains the qubit, the same shots take up to {most} rounds."
    if plan.stop.time:
        said += f" stop.time may end it sooner, after {format_time(plan.stop.time)}."
    return said
