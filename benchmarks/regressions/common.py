"""What the benchmarks share."""

import os
import re
import subprocess
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

import gridscan as gs


class Timed:
    """Each of the `params` names some work, which `work` sets up and returns as a call."""

    param_names = ("work",)
    timeout = 600
    number, repeat, rounds, warmup_time = 1, (3, 15, 1.5), 2, 0

    def work(self, name: str) -> Callable[[], Any]:
        raise NotImplementedError

    def setup(self, name: str) -> None:
        if not hasattr(self, "call"):  # `setup` runs before each repeat
            self.call = self.work(name)
            try:
                self.call()  # this compiles or loads the kernels
            except (TypeError, gs.InputError) as error:
                if not re.search("unexpected keyword|unknown (variable|bound)", str(error)):
                    raise
                raise NotImplementedError(f"this commit lacks the option: {error}") from None


def random_rates(count: int) -> np.ndarray:
    """Uniform in [0, 1/2]^4, so that half are unphysical."""
    return np.random.default_rng(0).uniform(0, 0.5, (4, count))


def physical_rates(count: int) -> np.ndarray:
    rates = random_rates(3 * count)
    return np.ascontiguousarray(rates[:, gs.classify(*rates) > 0][:, :count])


def python(*arguments: str, **environment: str) -> str:
    """What a new process prints."""
    return subprocess.run(
        [sys.executable, *arguments],
        env=os.environ | environment,
        check=True,
        capture_output=True,
        text=True,
    ).stdout
