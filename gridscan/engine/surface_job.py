"""A surface: the threshold in s1 over a grid of bit error rates."""

from typing import ClassVar

from gridscan.engine.rate_job import RateJob


class Surface(RateJob):
    kind = "surface"
    purpose = "thresholds"
    axis_meanings: ClassVar = {
        name: axis for name, axis in RateJob.axis_meanings.items() if name != "s1"
    }
