"""The mirror of a run in a QCoDeS database."""

from labdd._run.runner import Follower
from labdd._study.sections import DatasetSettings


class DatasetMirror(Follower):
    def __init__(self, settings: DatasetSettings) -> None:
        self._settings = settings
