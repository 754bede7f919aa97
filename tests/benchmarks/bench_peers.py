"""What a lab could do on a bench without labdd's search, on the same shots."""

import math

import numpy as np
from benches import STORAGE, batch_of, spaced_families, true_score

import labdd

__all__ = ["survey", "cma_es", "genetic"]  # noqa: RUF022
_SURVEY, _FINAL = 0.15, 0.15


class Lab:
    def __init__(self, merit, seed):
        self.merit, self.rng = merit, np.random.default_rng(seed)

    def measure(self, member, shots):
        phases, slot, cycles = member
        seed = int(self.rng.integers(2**32))
        batch = batch_of(self.merit, [phases], slot, cycles, shots=shots, seed=seed)
        return self.merit.evaluate(batch).values[0]

    def race(self, members, total):
        """Successive thirds."""
        rounds = max(math.ceil(math.log(len(members), 3)), 1)
        sums = dict.fromkeys(range(len(members)), 0.0)
        for _ in range(rounds):
            shots = max(int(total / rounds / len(sums) / self.merit.shot_cost(1, 1)), 1)
            sums = {k: old + shots * self.measure(members[k], shots) for k, old in sums.items()}
            sums = {k: sums[k] for k in sorted(sums, key=sums.get)[: -(-len(sums) // 3)]}
        return members[next(iter(sums))]

    def best_family(self, total):
        every = list(spaced_families(self.merit))
        count = min(max(int(total / 400), 30), len(every))
        return self.race([every[k] for k in self.rng.permutation(len(every))[:count]], total)

    def finish(self, members, total):
        return {"score": true_score(self.merit, *self.race(members, total))}


def _looks(merit, total):
    """The shots a setting and the evaluations of a search."""
    shots = int(np.clip(total / 6000, 25, 400))
    return shots, int((1 - _SURVEY - _FINAL) * total / merit.shot_cost(1, shots))


def survey(merit, total, seed):
    return {"score": true_score(merit, *Lab(merit, seed).best_family(total))}


def cma_es(merit, total, seed):
    """Over the best family's phases, at its spacing. The last phase keeps the cycle closed."""
    import cma

    lab, (shots, looks) = Lab(merit, seed), _looks(merit, total)
    family = phases, slot, cycles = lab.best_family(_SURVEY * total)
    signs = (-1) ** np.arange(len(phases) - 1)

    def member(shifts):
        return list(np.round(phases + np.r_[shifts, signs @ shifts], 6)), slot, cycles

    options = {"seed": seed + 1, "verbose": -9, "verb_log": 0}
    search, means = cma.CMAEvolutionStrategy(np.zeros(len(signs)), 3.0, options), []
    for _ in range(looks // search.popsize):
        asked = search.ask()
        search.tell(asked, [lab.measure(member(shifts), shots) for shifts in asked])
        means.append(member(search.mean))
    return lab.finish([family, *means[:: -max(len(means) // 16, 1)][:8]], _FINAL * total)


def genetic(merit, total, seed):
    """pymoo's, over 32 mirrored ±X and ±Y. It is given the slot that suits each kind of bench."""
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import Problem
    from pymoo.operators.crossover.pntx import TwoPointCrossover
    from pymoo.optimize import minimize
    from redraw import Redraw

    lab, (shots, looks) = Lab(merit, seed), _looks(merit, total)
    family = lab.best_family(_SURVEY * total)
    slot = 200e-9 if merit.plays(batch_of(merit, [[0, 0]], 200e-9, 1).space) else 1.6e-6
    cycles, space = round(STORAGE / 32 / slot), labdd.SequenceSpace([0, 90, 180, 270], 32)

    def cycle(row):
        return [90 * int(k) for k in (*row, *(row[::-1] + 2))]

    class Scored(Problem):
        def _evaluate(self, rows, out, *_, **__):
            seed = int(lab.rng.integers(2**32))
            batch = batch_of(merit, list(map(cycle, rows)), slot, cycles, shots=shots, seed=seed)
            out["F"] = merit.evaluate(batch).values

    size = min(100, looks // 5)
    first = space.sample(size, lab.rng).astype(int)
    search = GA(size, first, crossover=TwoPointCrossover(), mutation=Redraw(space, lab.rng))
    found = minimize(Scored(16, vtype=int), search, ("n_gen", looks // size), seed=seed)
    best = [(cycle(row), slot, cycles) for row in found.pop.get("X")[:26]]
    return lab.finish([family, *best], _FINAL * total)
