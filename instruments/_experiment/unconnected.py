"""A controller that only says what its rounds would cost, for a dry run."""

from __future__ import annotations

from labdd._backend.merit import Batch
from labdd._base.errors import InputError

from .controller import Controller
from .diagnosis import least_shots
from .rounds import Part


class Unconnected(Controller):
    """Put it first among the bases."""

    def check(self, batch: Batch) -> list[str]:
        self.run_context.spend(least_shots() * self.overhead)
        self._checked(batch)
        return []

    def _uploads(self, part: Part) -> int:
        try:
            return super()._uploads(part)
        except InputError:  # The simulator plays shots that no instrument would hold.
            return 1
