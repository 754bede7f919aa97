"""Q1ASM, the sequencers' language: its limits, and the lines that every program shares.

Times are whole nanoseconds. R0 counts repeats, R1 cycles or bins, R2 holds a return address, and
R3 counts the steps of a long wait.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

INSTRUCTIONS = {"QCM": 16_384, "QRM": 12_288}
SAMPLES, WAVEFORMS = 16_384, 1024
BINS = 131_072  # Recent firmware holds more, but shares them among a module's sequencers.
SHORTEST = 4
PULSE_TIME, LOOP_TIME = 8, 36
"""What the processor takes to issue a pulse, and to begin a cycle again in instruction set 2."""
ENDING = ("set_awg_offs 0,0", "set_mrk 0", "upd_param 4", "stop")
ACQUISITION = "shots"

_STEP = 65_535 - SHORTEST + 1  # So that what whole steps leave of a wait fits one instruction.
_UNROLLED = 4
_TURN = 10**9


def timed(start: str, time: int) -> list[str]:
    """The instruction that `start` begins, and as many waits as make up `time`."""
    steps = (time - SHORTEST) // _STEP
    first = f"{start}{time - steps * _STEP}"
    if steps <= _UNROLLED:
        return [first, *[f"wait {_STEP}"] * steps]
    return [first, f"move {steps},R3", f"long: wait {_STEP}", "loop R3,@long"]


def set_phase(degrees: float) -> str:
    return f"set_ph {round(degrees / 360 * _TURN) % _TURN}"


def size(lines: Sequence[str]) -> int:
    """Newer firmware makes two instructions of a `loop`."""
    return len(lines) + sum(line.startswith("loop") for line in lines)


def repeated(body: Sequence[str], repeats: int, switches: int, rest: int) -> list[str]:
    """A whole program. It assumes nothing of what the lab's last one left behind."""
    return [
        "wait_sync 100",
        "set_awg_gain 32767,32767",
        "set_awg_offs 0,0",
        f"set_mrk {switches}",
        f"move {repeats},R0",
        "move 0,R1",
        "round: upd_param 4",
        *body,
        "loop R0,@round",
        *timed("wait ", rest),
        *ENDING,
    ]


def sequence(
    lines: Iterable[str], waveforms: Sequence[Sequence[float]] = (), bins: int = 0
) -> Mapping[str, Any]:
    """What a sequencer's `sequence` parameter takes."""
    numbered, waits = [], 0
    for line in lines:  # Each long wait needs a label of its own.
        waits += line.startswith("long")
        numbered.append(line.replace("long", f"long{waits}"))
    return {
        "program": "\n".join(numbered),
        "waveforms": {f"w{k}": {"index": k, "data": data} for k, data in enumerate(waveforms)},
        "weights": {},
        "acquisitions": {ACQUISITION: {"index": 0, "num_bins": bins}} if bins else {},
    }
