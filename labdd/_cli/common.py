"""Arguments and output that several commands share."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from labdd._base.errors import InputError
from labdd._base.typed import output_path, typed_path
from labdd._record.reader import run_directory
from labdd._study.values import whole_number

if TYPE_CHECKING:
    Commands = argparse._SubParsersAction[argparse.ArgumentParser]
else:
    Commands = Any
Handler = Callable[[argparse.Namespace], None]


def add_command(commands: Commands, name: str, handler: Handler) -> argparse.ArgumentParser:
    """The handler's docstring is the command's help."""
    text = handler.__doc__
    parser = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
    parser.set_defaults(handler=handler)
    return parser


def add_study(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", type=input_file, metavar="STUDY", help="a study file")
    modes = parser.add_mutually_exclusive_group()
    for mode, text in (
        ("dry-run", "use the study's simulation, with no instruments"),
        ("virtual", "use the real drivers against the virtual rig"),
    ):
        modes.add_argument(f"--{mode}", dest="mode", action="store_const", const=mode, help=text)
    parser.set_defaults(mode="live")


def _path(read: Callable[[str], Path], text: str) -> Path:
    try:
        return read(text)
    except InputError as error:  # argparse would hide the cause.
        raise argparse.ArgumentTypeError(str(error)) from None


input_file = partial(_path, typed_path)
output_file = partial(_path, output_path)
run_folder = partial(_path, run_directory)


def count(text: str) -> int:
    try:
        value = whole_number(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"{text} is not valid. {error}") from None
    if not 0 <= value < 2**63:
        raise argparse.ArgumentTypeError(f"{text} is out of range. Use 0 to 9e18.")
    return value


def with_error(score: float, error: float) -> str:
    return f"{score:.4g} ± {error:.2g}" if error else f"{score:.4g}"


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    line = "  ".join(f"{{:<{width}}}" for width in widths).format
    print("\n".join(line(*row).rstrip() for row in (header, *rows)))
