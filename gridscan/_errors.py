"""The errors that gridscan raises on purpose."""


class InputError(ValueError):
    """An argument or a file that gridscan cannot use. The message names the cause."""


class IncompleteError(InputError):
    """A saved dataset with blocks that have not been computed."""


class ModelError(InputError):
    """A user's model that fails, or that is not the one that a dataset was computed with."""

    users_traceback = ""


class DamagedChunkError(InputError):
    """Of a store that is still the one that was opened."""
