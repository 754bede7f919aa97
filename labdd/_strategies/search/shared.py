"""What every stage works with."""

from labdd._sequences.families import Member
from labdd._sequences.places import Places
from labdd._strategies.search.budget import Budget
from labdd._strategies.search.drift import Reference
from labdd._strategies.search.meter import Meter
from labdd._strategies.search.modelling import Modelling
from labdd._strategies.search.survey import Survey
from labdd._study.plan import Plan


class Shared:
    def __init__(self, plan: Plan, meter: Meter) -> None:
        self.plan, self.meter, self.record = plan, meter, meter.record
        self.budget = Budget(plan, meter)
        self.survey = Survey(plan, meter, self.budget)
        self.places = Places(self.survey.catalogue.spacings, plan.storage(meter.merit.timing))
        self.reference = Reference(meter, plan.shots)
        self.modelling = Modelling(plan, meter)

    def unequal(self, winner: Member, rival: Member) -> float:
        """The share of a score that the difference of their storage times could explain."""
        times = [m.space.stretch * m.space.length * m.cycles for m in (winner, rival)]
        return 2 * abs(float(times[0] / times[1]) - 1)
