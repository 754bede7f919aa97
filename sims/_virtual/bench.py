"""The instruments and the qubit as one system, and each client's conversation with it."""

from __future__ import annotations

import time
from collections import deque
from dataclasses import dataclass
from functools import partial

from .awg import Awg
from .faults import Fault, Faults
from .instrument import Answer, Handler, Instrument, Reply
from .program import Setup
from .sequencer import RUNNING
from .syntax import Argument, Call, ScpiError, split
from .wiring import Wiring
from .worker import Worker

_TRANSCRIPT = 20_000
_PATIENCE = 0.8  # The share of a call's timeout that the rig may spend on computing shots.


class Bench:
    """Commands and virtual time run only in `worker`."""

    def __init__(self, awg: Awg, wiring: Wiring, faults: Faults) -> None:
        self.awg, self.wiring, self.faults = awg, wiring, faults
        self.worker = Worker()
        self.transcript: deque[tuple[str, str]] = deque(maxlen=_TRANSCRIPT)

    def advance(self, deadline: float) -> bool:
        """Let virtual time run. Say whether the deadline cut it short."""
        awg = self.awg
        awg.catch_up()
        if awg.sequencer.status != RUNNING:
            return False
        setup = Setup(awg.value("sample_rate"), awg.outputs(), self.wiring)
        return awg.sequencer.advance(setup, deadline)


@dataclass
class _Pending:
    """The replies to one message, and the fault that will meet them."""

    replies: list[Reply]
    fault: Fault | None = None


class Conversation:
    """Replies queue up until they are read or the device is cleared, as late ones do in a lab."""

    def __init__(self, bench: Bench, role: str, instrument: Instrument) -> None:
        self._bench, self._role, self._instrument = bench, role, instrument
        self._boots = instrument.boots
        self._pending: deque[_Pending] = deque(maxlen=1000)

    def clear(self) -> None:
        self._check_alive()
        self._pending.clear()

    def write(self, message: bytes, timeout: float) -> None:
        deadline = time.monotonic() + _PATIENCE * timeout
        self._bench.worker.run(lambda: self._obey(message, deadline))

    def read(self, timeout: float) -> bytes:
        start = time.monotonic()
        attempt = partial(self._try_read, start + _PATIENCE * timeout)
        while (reply := self._bench.worker.run(attempt)) is None:
            left = start + timeout - time.monotonic()
            if left <= 0:
                raise TimeoutError
            time.sleep(min(self._instrument.busy_for(), left, 0.2))
        return reply

    def _obey(self, message: bytes, deadline: float) -> None:
        self._check_alive()
        pending, path = _Pending([]), ""
        try:
            for header, arguments in split(message):
                path = self._execute(path, header, arguments, pending)
        except ScpiError as error:
            self._instrument.report(error)
        if pending.replies:
            self._pending.append(pending)
        self._bench.advance(deadline)

    def _try_read(self, deadline: float) -> bytes | None:
        """A reply that can never come times out at once, to spare the wait."""
        self._check_alive()
        if not self._pending:
            raise TimeoutError
        if (reply := self._next_reply()) is not None:
            return reply
        may_come = self._bench.advance(deadline) or self._instrument.busy_for()
        if (reply := self._next_reply()) is None and not may_come:
            raise TimeoutError
        return reply

    def _check_alive(self) -> None:
        if self._instrument.boots != self._boots:
            raise ConnectionResetError

    def _execute(self, path: str, header: str, arguments: list[Argument], pending: _Pending) -> str:
        """Run one command, and return the path that the next in its message is relative to."""
        shown = (a if isinstance(a, str) else f"<{len(a)} bytes>" for a in arguments)
        self._bench.transcript.append((self._role, f"{header} {','.join(shown)}".strip()))
        self._instrument.catch_up()
        header, handler, suffixes = self._find(path, header)
        fault = self._bench.faults.draw(handler.stage)
        if fault == "reboot":
            self._instrument.boot()
        if fault in ("reboot", "disconnect"):
            raise ConnectionResetError
        if fault == "timeout":
            raise TimeoutError
        if fault == "error":
            raise ScpiError(-310, "injected fault")
        if fault == "short_block" and handler.stage == "upload":
            raise ScpiError(-161)
        reply = handler.run(Call(header.upper(), suffixes, arguments))
        if reply is not None:
            pending.replies.append(reply)
            pending.fault = pending.fault or fault
        return path if header.startswith("*") else header[: header.rfind(":") + 1]

    def _find(self, path: str, header: str) -> tuple[str, Handler, tuple[int, ...]]:
        for full in (path + header, header.removeprefix(":")):
            if found := self._instrument.find(full):
                return full, *found
        raise ScpiError(-113, header)

    def _next_reply(self) -> bytes | None:
        pending = self._pending[0]
        if pending.fault == "late_reply":
            pending.fault = None
            raise TimeoutError
        if self._instrument.busy_for() and not self._instrument.overlaps:
            return None
        answers: list[Answer] = []
        for reply in pending.replies:
            answer = reply() if callable(reply) else reply
            if answer is None:
                return None
            answers.append(answer)
        self._pending.popleft()
        data = b";".join(a if isinstance(a, bytes) else _ascii(a) for a in answers)
        if pending.fault == "short_block":
            data = data[: len(data) // 2]
        # The lock-in's driver expects no newline after a block.
        return data if isinstance(answers[-1], bytes) else data + b"\n"


def _ascii(answer: str | int) -> bytes:
    return str(answer).encode("ascii", "replace")
