"""Keeping a task from running on a worker that has another gridscan."""

import functools
from collections.abc import Callable
from typing import Any

from gridscan._version import VERSION


class SameVersion:
    """A function that, once sent to another process, first checks the version there."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        # A nested function travels as code, so even a gridscan without this module can run it.
        def checked(version: str, pickled: bytes, *arguments: Any) -> Any:
            import pickle
            import socket

            import gridscan

            if gridscan.__version__ != version:
                raise gridscan.InputError(
                    f"a worker on {socket.gethostname()} has gridscan version "
                    f"{gridscan.__version__} and the client has {version}; install the same on both"
                )
            return pickle.loads(pickled)(*arguments)

        task = functools.partial(checked, VERSION, cloudpickle.dumps(self.function))
        return cloudpickle.loads, (cloudpickle.dumps(task),)
