"""The command that scores given sequences."""

from __future__ import annotations

import json
import math
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from labdd._api import study_plan
from labdd._backend.chip import require_one_qubit
from labdd._backend.merit import Scores
from labdd._backend.shutdown import opened
from labdd._base.arrays import Integers
from labdd._base.errors import InputError
from labdd._base.typed import exists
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
from labdd._cli.given import Given, Item, Part
from labdd._cli.placing import Layout, Placing, slot_in_words
from labdd._engine.unrecorded import each_batch
from labdd._record.reader import RunReader
from labdd._sequences.places import Place
from labdd._sequences.space import SequenceSpace
from labdd._sequences.timing import Timing
from labdd._strategies.base import Request
from labdd._study.study import load_study

Line = dict[str, Any]


def add_commands(commands: Commands) -> None:
    parser = add_command(commands, "score", _score)
    add_study(parser)
    parser.add_argument(
        "sequences",
        nargs="*",
        metavar="SEQUENCE",
        help="a family such as XY8, the free part such as XYXZ…, or a whole cycle if the study has "
        "no sequence; put -- before one that starts with a minus",
    )
    parser.add_argument(
        "--file", type=input_file, help="a list or a table of sequences, or one of labdd's exports"
    )
    parser.add_argument("--run", type=run_folder, metavar="DIR", help="take a run's best sequences")
    parser.add_argument("--best", type=count, metavar="N", help="how many of them (default 500)")
    parser.add_argument("--json", action="store_true")


def _score(options: Namespace) -> None:
    """Score given sequences."""
    study = load_study(options.study)
    with study.unopened_backend(options.mode) as merit:
        require_one_qubit(merit, "`labdd score`")
        plan = study_plan(study, merit)
        parts = _parts(options, Given(study.space, merit.timing))
        results: dict[int, Line] = {}
        try:
            with opened(merit, plan.space):
                placing = Placing(plan, merit)
                groups = list(_by_place(parts, placing))
                requests = [
                    Request("search", space, indices, cycles, plan.shots)
                    for (space, cycles), _, indices in groups
                ]
                waiting = [
                    zip(numbers, _texts(place.space, indices), strict=True)
                    for place, numbers, indices in groups
                ]
                for k, scores in each_batch(merit, plan.seed, requests):
                    place = groups[k][0]
                    layout = {} if place == placing.given else _layout(place, merit.timing)
                    results |= _lines(scores, waiting[k], layout)
        finally:
            if results:  # A fault must not cost the scores before it.
                _print([results[k] for k in sorted(results)], merit.label, options.json)


def _lines(scores: Scores, waiting: Iterator[tuple[int, str]], layout: Line) -> dict[int, Line]:
    found = zip(scores.values.tolist(), scores.errors.tolist(), waiting, strict=False)
    return {
        number: {"sequence": text, "score": score, "error": error, **layout}
        for score, error, (number, text) in found
        if not math.isnan(score)  # Its error follows.
    }


def _parts(options: Namespace, given: Given) -> list[Item]:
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
        with RunReader(options.run) as run:
            parts += given.run(run, options.best or 500)
    if options.file:
        parts += given.file(options.file)
    if not parts:
        raise InputError("There is nothing to score. Give sequences, --file or --run.")
    return parts


def _by_place(
    parts: Sequence[Item], placing: Placing
) -> Iterator[tuple[Place, list[int], Integers]]:
    """Each place, with its sequences and their numbers among all."""
    placed = cache(placing.place)
    groups: dict[Place, tuple[list[int], list[Integers]]] = {}
    left: list[Layout] = []
    start = 0
    place: Place | None
    for part in parts:
        if isinstance(part, str):
            member = placing.family(part)
            place, indices = Place(member.space, member.cycles), np.array([member.indices])
        else:
            place, indices = placed(part.layout), part.indices
        if place:
            numbers, rows = groups.setdefault(place, ([], []))
            numbers += range(start, start := start + len(indices))
            rows.append(indices)
        elif isinstance(part, Part):
            if not part.optional:
                raise placing.refusal(part.layout)
            left += [part.layout] * len(indices)
    if not groups:
        raise placing.refusal(left[0])
    if left:
        warnings.warn(f"{len(left)} rows are left out: the backend cannot play them.", stacklevel=1)
    for place, (numbers, rows) in groups.items():
        yield place, numbers, np.concatenate(rows)


def _texts(space: SequenceSpace, indices: Integers) -> list[str]:
    """`space.format` for many rows at once."""
    if all(len(name) == 1 for name in space.names):
        return list(np.array(space.names)[indices].view(f"U{space.free}").ravel().tolist())
    return list(map(" ".join, np.array(space.names, object)[indices].tolist()))


def _layout(place: Place, timing: Timing | None) -> Line:
    space, cycles = place
    line: Line = {"slots": space.length, "mirror": space.mirror, "slot": None, "cycles": cycles}
    words = f"{space.length} {'mirrored ' * space.mirror}slots"
    if timing:
        line["slot"] = timing.slot_of(space)
        words += f" of {slot_in_words(timing.slot_of(space), timing)}"
    return line | {"played": words + f", {cycles} times" * (cycles > 1)}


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
