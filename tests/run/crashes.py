"""Cut one run short in many ways, each in a fork, so that labdd is imported only once.

Usage: python -m run.crashes FOLDER POINTS
"""

import os
import resource
import signal
import sys
import traceback
from itertools import count
from pathlib import Path

from toys import NGRAM, SPACE, Lab

import labdd
from labdd._engine import engine, runner
from labdd._record import control, writer
from labdd._strategies.search import strategy


def search(directory):
    class Logged(Lab):
        def scores(self, batch):
            log("batch")
            return super().scores(batch)

        def open(self, space):
            log("open")

        def close(self):
            log("close")

    def log(word):
        with directory.with_suffix(".log").open("a") as file:
            print(word, file=file)

    keys = {"optimizer": NGRAM, "measure": {"cycles": 4, "shots": 50}, "baselines": ["XY4"]}
    labdd.optimize(Logged(), SPACE, evaluations=120, out=directory, **keys)


def traced(directory, files, action):
    """Run, and call `action` before each line of those files of labdd."""

    def line(frame, event, _):
        if event == "line":
            action()
        return line

    sys.settrace(lambda frame, *_: line if frame.f_code.co_filename.endswith(files) else None)
    search(directory)
    sys.settrace(None)


def signal_at(directory, files, number, point):
    countdown = iter(range(point, -(10**9), -1))
    traced(directory, files, lambda: next(countdown) or signal.raise_signal(number))


def fill_disk(directory, size):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))
    search(directory)


def in_fork(function, *arguments):
    if child := os.fork():
        os.waitpid(child, 0)
        return
    try:
        function(*arguments)
    except (KeyboardInterrupt, labdd.BackendError):
        pass
    except Exception:
        traceback.print_exc()
    os._exit(0)


def main(folder, points):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
    writing = (writer.__file__,)
    anywhere = (*writing, *(module.__file__ for module in (control, runner, engine, strategy)))
    search(folder / "whole")
    for name, files in (("SIGKILL", anywhere), ("SIGINT", writing), ("SIGTERM", anywhere)):
        lines = count()
        traced(folder / f"count{name}", files, lines.__next__)
        total = next(lines)
        for k in range(points):
            point = total * (2 * k + 1) // (2 * points)
            in_fork(signal_at, folder / f"{name}-{point}", files, getattr(signal, name), point)
    for size in range(20_000, 420_000, 400_000 // points):
        in_fork(fill_disk, folder / f"full-{size}", size)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
