"""The command that scores given sequences."""

from __future__ import annotations

import json
from argparse import Namespace
from itertools import count as counter

import numpy as np

from labdd._arrays import Integers
from labdd._cli.common import (
    Commands,
    add_command,
    add_study,
    count,
    input_file,
    print_table,
    run_folder,
    with_error,
)
from labdd._errors import InputError
from labdd._merit import Batch, FigureOfMerit, Scores, evaluate_checked
from labdd._record.result import load
from labdd._search.meter import batch_seed, joined, split
from labdd._sequences.space import SequenceSpace
from labdd._study.study import Study, load_study
from labdd._study.text import read_sequences


def add_commands(commands: Commands) -> None:
    parser = add_command(commands, "score", _score)
    add_study(parser)
    parser.add_argument(
        "sequences",
        nargs="*",
        metavar="SEQUENCE",
        help="the free part, such as XYXZ…; put -- before one that starts with a minus",
    )
    parser.add_argument("--file", type=input_file, help="a file with one sequence on each line")
    parser.add_argument("--run", type=run_folder, metavar="DIR", help="take a run's best sequences")
    parser.add_argument("--best", type=count, metavar="N", help="how many of them (default 500)")
    parser.add_argument("--json", action="store_true")


class Scorer:
    """Scores outside a run, as the study says."""

    def __init__(self, study: Study, merit: FigureOfMerit) -> None:
        self._study, self._merit, self._calls = study, merit, counter()
        self._cycles = study.measure.cycles_on(merit, study.space)

    def __call__(self, space: SequenceSpace, indices: Integers, *_: object) -> Scores:
        seed = batch_seed(self._study.seed, next(self._calls))
        whole = Batch(space, indices, self._cycles, self._study.measure.shots, seed)
        return joined([evaluate_checked(self._merit, b) for b in split(self._merit, whole)])


def _score(options: Namespace) -> None:
    """Score given sequences."""
    study = load_study(options.study)
    space, texts = study.space, list(options.sequences)
    if options.best == 0:
        raise InputError("--best is 0. Use 1 or more.")
    if options.run:
        texts += [top.sequence for top in load(options.run).top(options.best or 500)]
    elif options.best is not None:
        raise InputError("--best needs a run to take the sequences from. Add --run DIR.")
    rows = [space.parse(text) for text in texts]
    if options.file:
        rows += list(read_sequences(options.file, space))
    if not rows:
        raise InputError("There is nothing to score. Give sequences, --file or --run.")
    with study.open_backend(options.mode) as merit:
        scores = Scorer(study, merit)(space, np.array(rows))
    results = list(zip(map(space.format, rows), scores.values, scores.errors, strict=True))
    if options.json:
        print(json.dumps([{"sequence": t, "score": s, "error": e} for t, s, e in results]))
    else:
        print_table(("sequence", merit.label), [(t, with_error(s, e)) for t, s, e in results])
