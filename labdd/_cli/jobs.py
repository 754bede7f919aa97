"""How many jobs a search will send to a backend that queues them."""

from __future__ import annotations

from labdd._backend.merit import FigureOfMerit
from labdd._engine.runner import example_batch
from labdd._strategies.search.meter import split
from labdd._strategies.search.search import least_generation
from labdd._study.optimizers import LstmSettings
from labdd._study.plan import Plan

# A round waits for the scores of the one before. These counts are those of simulated runs.
_FIXED_ROUNDS, _SCOUT_ROUNDS, _GENERATION_ROUNDS = 18, 10, 3.2
_SAMPLE = 1024


def estimate_jobs(merit: FigureOfMerit, plan: Plan, evaluations: float) -> int | None:
    """`evaluations` are what the budget buys at `measure.shots`. None if nothing queues."""
    if merit._count_jobs([]) is None:
        return None
    lstm = isinstance(plan.optimizer, LstmSettings)
    if lstm and not plan.stop.evaluations:  # It prefers more candidates, with fewer shots each.
        evaluations = max(evaluations, min(2 * evaluations, 5000))
    rounds = _FIXED_ROUNDS + _SCOUT_ROUNDS * bool(plan.storage_time)
    size = plan.optimizer.first_size / (2 if lstm else 1)
    if lstm and plan.stop.shots:
        size = max(size, least_generation(merit, plan.stop.shots / evaluations))
    searched = evaluations * (0.45 if plan.storage_time else 0.7)
    generations, told = 0, 0.0
    while lstm and told < min(searched, 80 * size):  # Its generations grow to ten times the size.
        generations, told = generations + 1, told + max(size, told / 8)
    later = max(searched - told, 0) / (size * (10 if lstm else 1))
    sample = example_batch(plan, max(min(int(evaluations), _SAMPLE), 1))
    splits = (merit._count_jobs(list(split(merit, sample))) or 1) - 1
    jobs = rounds + _GENERATION_ROUNDS * (generations + later) + splits * evaluations / len(sample)
    return int(float(f"{jobs:.2g}"))
