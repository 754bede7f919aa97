"""Giving back what a backend holds at its provider."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .jobs import Jobs
    from .provider import Provider


class Holder:
    _provider: Provider
    _ledger: Jobs | None = None

    def park(self) -> None:
        """A Session is charged for while it is open, so a pause closes the one opened here."""
        self._provider.release()

    def close(self) -> None:
        ledger, self._ledger = self._ledger, None
        try:
            if ledger is not None:
                ledger.close()
        finally:
            self.park()
