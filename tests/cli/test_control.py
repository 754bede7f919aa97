"""A run in one process, controlled from another."""

import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

import labdd

# The real command, on a bath that waits before each batch while the file `hold` exists.
HELD = """if True:
    import pathlib, signal, sys, time
    from labdd._cli import main
    from labdd.sims import Bath

    def evaluate(self, batch, evaluate=Bath.evaluate):
        while len(batch) == 100 and pathlib.Path("hold").exists():
            pathlib.Path("held").touch()
            time.sleep(0.02)
        return evaluate(self, batch)

    Bath.evaluate = evaluate
    Bath.park = lambda self: pathlib.Path("parked").touch()
    Bath.close = lambda self: pathlib.Path("closed").touch()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.exit(main())
"""


def until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def state():
    return labdd.load("r").state


@contextmanager
def held(folder, command):
    """The command in another process, with a batch of the search in flight."""
    (folder / "hold").touch()
    (folder / "held").unlink(missing_ok=True)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    arguments = [sys.executable, "-X", "utf8", "-c", HELD, *command.split()]
    with subprocess.Popen(arguments, **pipes) as process:
        try:
            until(lambda: (folder / "held").exists() or process.poll() is not None)
            yield process
        finally:
            process.kill()


def assert_as_undisturbed():
    ours, whole = labdd.load("r"), labdd.run("s.yaml", "whole")
    assert repr(ours) == repr(whole)
    assert ours.evaluations.drop(columns="seconds").equals(
        whole.evaluations.drop(columns="seconds")
    )


def test_pause_resume_stop_and_resume(cli, tmp_path):
    with held(tmp_path, "run s.yaml --out r") as process:
        assert state() == "running"
        assert "in use by another run" in cli("run s.yaml --out r", code=2).err
        assert "already running" in cli("resume r", code=2).err
        cli("pause r")
        (tmp_path / "hold").unlink()
        until(lambda: state() == "paused")
        assert (tmp_path / "parked").exists()
        assert "is in use" in cli("resume r --evaluations 999", code=2).err

        (tmp_path / "hold").touch()
        (tmp_path / "held").unlink()
        cli("resume r")
        until((tmp_path / "held").exists)
        assert state() == "running"
        cli("stop r")
        assert "still stopping" in cli("resume r", code=2).err
        (tmp_path / "hold").unlink()
        out, err = process.communicate(timeout=300)
    assert (process.returncode, state()) == (0, "stopped")
    assert "stopped" in out and "evaluations, best" in err and (tmp_path / "closed").exists()
    cli("resume r")
    assert_as_undisturbed()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these signals")
def test_signals_one_after_another(cli, tmp_path):
    command = "run s.yaml --out r"
    for number, code in ((signal.SIGKILL, -9), (signal.SIGINT, 130), (signal.SIGTERM, 143)):
        with held(tmp_path, command) as process:
            cli("pause r")  # A request to a run that then dies must not outlive it.
            process.send_signal(number)
            _, err = process.communicate(timeout=300)
        assert (process.returncode, state()) == (code, "interrupted")
        if number != signal.SIGKILL:
            assert "labdd resume r" in err and "Traceback" not in err
            (tmp_path / "closed").unlink()
        command = "resume r"
    cli("resume r")
    assert_as_undisturbed()


def test_a_mistake_in_a_real_process_has_no_traceback(study):
    study.write_text(study.read_text().replace("slot", "slto"))
    command = [sys.executable, "-m", "labdd", "run", "s.yaml"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.splitlines() == [
        "labdd: s.yaml, line 2: backend.slto is not a known key. Did you mean slot?"
    ]
