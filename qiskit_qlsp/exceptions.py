"""The package's error and warning."""


class QLSPError(ValueError):
    """Input that cannot be handled. The message names the argument, the cause and the way out."""


class QLSPWarning(UserWarning):
    """A result that needs a second look. The message says why."""
