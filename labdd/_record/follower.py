"""What watches a record from inside the process that writes it."""

from labdd._record.writer import Record


class Follower:
    """The progress bar and the QCoDeS dataset are followers."""

    def start(self, record: Record) -> None:
        """The backend is open and checked."""

    def update(self, record: Record) -> None:
        """Called between batches, so it must be quick."""

    def finish(self, record: Record) -> None:
        """The backend is closed and the state is final. Called only after `start`."""
