"""The errors that gridscan raises on purpose."""


class InputError(ValueError):
    """An argument or a file that gridscan cannot use. The message names the cause."""


class IncompleteError(InputError):
    """A saved dataset with blocks that have not been computed."""
