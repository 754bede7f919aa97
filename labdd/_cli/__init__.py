"""The `labdd` command. Results go to standard output, and progress to standard error."""

from __future__ import annotations

import argparse
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from itertools import takewhile

from labdd._backend.shutdown import Terminated
from labdd._base.errors import BackendError, InputError
from labdd._cli import baselines, check, coherence, panel, reports, runs, score, studies


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="labdd",
        description="Find a qubit's best dynamical-decoupling sequence.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"labdd {version('labdd')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (studies, baselines, score, check, runs, coherence, reports, panel):
        module.add_commands(commands)
    options, rest = parser.parse_known_args(arguments)
    # argparse cannot take a command's positional arguments on both sides of a flag.
    flags = [word for word in takewhile("--".__ne__, rest) if word[:1] == "-" and " " not in word]
    if hasattr(options, "sequences") and not flags:
        options.sequences += [word for word in rest if word != "--"]
    elif rest:
        signed = hasattr(options, "sequences") and any(word[1:2] != "-" for word in flags)
        hint = ". Put -- before a sequence that starts with a minus" if signed else ""
        parser.error(f"unrecognized arguments: {' '.join(rest)}{hint}")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A Windows pipe may lack π and χ.
    try:
        with _plain_warnings():
            options.handler(options)
        sys.stdout.flush()
    except (InputError, BackendError) as error:
        print(f"labdd: {error}", *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt as interrupt:
        print("labdd: interrupted.", *getattr(interrupt, "__notes__", ()), file=sys.stderr)
        return 128 + (interrupt.number if isinstance(interrupt, Terminated) else 2)
    except BrokenPipeError:  # As after `| head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        print(f"labdd: {error}", file=sys.stderr)
        return 1
    return 0


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Each warning once, as a sentence with no line of code."""
    said: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in said:
            said.add(str(message))
            print(f"labdd: warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.filterwarnings("always", category=UserWarning, module=r"labdd\b")
        warnings.showwarning = show
        yield
