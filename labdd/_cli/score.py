"""The command that scores given sequences."""

from __future__ import annotations

import json
import math
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from itertools import count as counter
from pathlib import Path
from typing import Any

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
from labdd._cli.given import Given, Part
from labdd._errors import InputError
from labdd._merit import BadScores, Batch, FigureOfMerit, Scores, evaluate_checked
from labdd._record.result import load
from labdd._search.meter import batch_seed, joined, split
from labdd._sequences.space import SequenceSpace
from labdd._shutdown import opened
from labdd._study.study import Study, load_study
from labdd._study.values import format_time
from labdd._typed import exists

Line = dict[str, Any]


def add_commands(commands: Commands) -> None:
    parser = add_command(commands, "score", _score)
    add_study(parser)
    parser.add_argument(
        "sequences",
        nargs="*",
        metavar="SEQUENCE",
        help="the free part, such as XYXZ…; put -- before one that starts with a minus",
    )
    parser.add_argument(
        "--file", type=input_file, help="a list or a table of sequences, or one of labdd's exports"
    )
    parser.add_argument("--run", type=run_folder, metavar="DIR", help="take a run's best sequences")
    parser.add_argument("--best", type=count, metavar="N", help="how many of them (default 500)")
    parser.add_argument("--json", action="store_true")


class Scorer:
    """Scores outside a run, as the study says."""

    def __init__(self, study: Study, merit: FigureOfMerit) -> None:
        self._study, self._merit, self._calls = study, merit, counter()
        self._cycles = study.measure.cycles_on(merit, study.space)

    def __call__(self, space: SequenceSpace, indices: Integers, *_: object) -> Scores:
        return joined(list(self.batches(space, indices)))

    def batches(self, space: SequenceSpace, indices: Integers) -> Iterator[Scores]:
        seed = batch_seed(self._study.seed, next(self._calls))
        whole = Batch(space, indices, self._cycles, self._study.measure.shots, seed)
        for batch in split(self._merit, whole):
            try:
                yield evaluate_checked(self._merit, batch)
            except BadScores as bad:
                yield Scores(np.where(bad.good, bad.scores.values, np.nan), bad.scores.errors)
                raise


def _score(options: Namespace) -> None:
    """Score given sequences."""
    study = load_study(options.study)
    with study.unopened_backend(options.mode) as merit:
        scorer = Scorer(study, merit)
        parts = _parts(options, Given(study.space, merit.timing), study.space)
        results: dict[int, Line] = {}
        try:
            with opened(merit, study.space):
                for space, places, indices in _by_space(_playable(parts, merit, study.space)):
                    layout = {} if space == study.space else _layout(space, merit)
                    waiting = zip(places, _texts(space, indices), strict=True)
                    for scores in scorer.batches(space, indices):
                        results |= _lines(scores, waiting, layout)
        finally:
            if results:  # A fault must not cost the scores before it.
                _print([results[place] for place in sorted(results)], merit.label, options.json)


def _lines(scores: Scores, waiting: Iterator[tuple[int, str]], layout: Line) -> dict[int, Line]:
    found = zip(scores.values.tolist(), scores.errors.tolist(), waiting, strict=False)
    return {
        place: {"sequence": text, "score": score, "error": error, **layout}
        for score, error, (place, text) in found
        if not math.isnan(score)  # Its error follows.
    }


def _parts(options: Namespace, given: Given, space: SequenceSpace) -> list[Part]:
    if options.best == 0:
        raise InputError("--best is 0. Use 1 or more.")
    if options.best is not None and not options.run:
        raise InputError("--best needs a run to take the sequences from. Add --run DIR.")
    try:
        parts = given.texts(options.sequences)
    except InputError as error:
        if path := next(filter(exists, options.sequences), None):
            flag = "--run" if Path(path).is_dir() else "--file"
            raise InputError(
                f"{path} is a path, and not a sequence. Put {flag} before it."
            ) from error
        raise
    if options.run:
        run = load(options.run)
        theirs = dict(zip(run.space.names, run.space.gates, strict=True))
        if other := [gate.name for gate in space.gates if theirs.get(gate.name, gate) != gate]:
            raise InputError(f"The run's gate {other[0]} has another axis than the study's.")
        parts += given.texts([top.sequence for top in run.top(options.best or 500)])
    if options.file:
        parts += given.file(options.file)
    if not parts:
        raise InputError("There is nothing to score. Give sequences, --file or --run.")
    return parts


def _playable(parts: Sequence[Part], merit: FigureOfMerit, ours: SequenceSpace) -> list[Part]:
    refused = {s for s in {part.space for part in parts} if s != ours and not merit.plays(s)}
    for space, _, optional in parts:
        if space in refused and not optional:
            reason = merit.timing and merit.timing.obstacle(space)
            raise InputError(
                f"The backend cannot play this cycle of {space.length} slots, with "
                f"{', '.join(space.names)}. {reason or 'Score it with its own study.'}"
            )
    kept = [part for part in parts if part.space not in refused]
    if left := len(parts) - len(kept):
        warnings.warn(f"{left} rows are left out: the backend cannot play them.", stacklevel=1)
    return kept


def _by_space(parts: Sequence[Part]) -> Iterator[tuple[SequenceSpace, list[int], Integers]]:
    """Each space, with its sequences and their places among all."""
    groups: dict[SequenceSpace, tuple[list[int], list[Integers]]] = {}
    start = 0
    for space, indices, _ in parts:
        places, rows = groups.setdefault(space, ([], []))
        places += range(start, start := start + len(indices))
        rows.append(indices)
    for space, (places, rows) in groups.items():
        yield space, places, np.concatenate(rows)


def _texts(space: SequenceSpace, indices: Integers) -> list[str]:
    """`space.format` for many rows at once."""
    if all(len(name) == 1 for name in space.names):
        return list(np.array(space.names)[indices].view(f"U{space.free}").ravel().tolist())
    return list(map(" ".join, np.array(space.names, object)[indices].tolist()))


def _layout(space: SequenceSpace, merit: FigureOfMerit) -> Line:
    slot = merit.timing.slot_of(space) if merit.timing else None
    words = f"{space.length} {'mirrored ' * space.mirror}slots"
    if slot and merit.timing:
        words += f" of {format_time(slot) if merit.timing.in_seconds else f'{slot:.4g}'}"
    return {"slots": space.length, "mirror": space.mirror, "slot": slot, "played": words}


def _print(lines: Sequence[Line], label: str, as_json: bool) -> None:
    if as_json:
        print(json.dumps(lines))
        return
    header = ["sequence", label]
    rows = [[line["sequence"], with_error(line["score"], line["error"])] for line in lines]
    if any("played" in line for line in lines):
        header.append("played as")
        for row, line in zip(rows, lines, strict=True):
            row.append(line.get("played", ""))
    print_table(header, rows)
