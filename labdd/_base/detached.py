"""A labdd command in a process that outlives the one that started it."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import threading

_TAIL = 2000


class Detached:
    """Neither a Ctrl-C in the starter's terminal nor the starter's end reaches the command."""

    def __init__(self, *arguments: str) -> None:
        flags = 0
        if sys.platform == "win32":
            flags = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
        # A pipe would fill up, or break when the starter ends.
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "labdd", *arguments],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=self._log,
            start_new_session=True,
            creationflags=flags,
        )
        self._complaint: str | None = None
        self._waiter = threading.Thread(target=self._wait, daemon=True)
        self._waiter.start()

    def ended(self, wait: float = 0.0) -> bool:
        self._waiter.join(wait)
        return not self._waiter.is_alive()

    def complaint(self) -> str | None:
        """Why the command failed, once it has ended."""
        return self._complaint

    def _wait(self) -> None:
        with self._log as log:
            if code := self._process.wait():
                log.seek(max(log.seek(0, 2) - _TAIL, 0))
                _, ours, message = log.read().decode(errors="replace").rpartition("labdd: ")
                last_line = "".join(message.strip().splitlines()[-1:])
                self._complaint = (
                    message.strip() if ours else f"It ended with code {code}. {last_line}".strip()
                )
