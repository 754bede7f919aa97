"""Which strategy a plan calls for. Each loads on first use, as SciPy's fits are slow to."""

from pkgutil import resolve_name

from labdd._backend.merit import FigureOfMerit
from labdd._strategies.base import Strategy
from labdd._study.plan import Plan


def strategy_for(plan: Plan, merit: FigureOfMerit) -> Strategy:
    name = "search.strategy:Search"
    if plan.coherence:
        name = "coherence.strategy:CoherenceStrategy"
    elif plan.chip:
        name = "chip.strategy:ChipStrategy"
    strategy: Strategy = resolve_name(f"labdd._strategies.{name}")(plan, merit)
    return strategy
