"""The panel's command."""

from labdd._cli.common import Commands
from labdd._run.runner import Follower


def add_commands(commands: Commands) -> None:
    pass


class PanelWindow(Follower):
    pass
