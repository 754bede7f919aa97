"""The two kinds of failure that labdd explains without a traceback."""


class InputError(ValueError):
    """A mistake in a study, a file or an argument. The command line exits with 2."""


class BackendError(RuntimeError):
    """The backend could not give a trustworthy score. The command line exits with 1."""
