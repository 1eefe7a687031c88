"""The example with which each command's help ends. A test runs them, in this order."""

from typing import NamedTuple


class Example(NamedTuple):
    purpose: str
    command: str  # short enough not to be folded on a terminal of 80 columns

    def __str__(self) -> str:
        return f"Example: {self.purpose}\n\n{self.command}"


EXAMPLES = {
    "reproduce": Example(
        "check the paper's results, and save them in the folder results.",
        "gridscan reproduce -o results",
    ),
    "census": Example(
        "count the keys among 101^4 points, for 0 to 5 B-steps.",
        "gridscan census --points 101 --steps B0..B5",
    ),
    "threshold": Example(
        "find how much noise 0 to 5 B-steps tolerate, and the limit of many.",
        "gridscan threshold --steps B0..B5,Binf",
    ),
    "rate": Example(
        "find the order of B- and P-steps that nets the most when every error rate is 15%.",
        "gridscan rate 15% 15% 15% 15% --steps best",
    ),
    "scan": Example(
        "save the key rate after two B-steps, over a plane of error rates.",
        "gridscan scan --s1 0:0.5:501 --sz 0:0.5:501 --steps B2 -o plane.zarr",
    ),
    "surface": Example(
        "save the threshold curves for 0 to 5 B-steps.",
        "gridscan surface --sz 0:0.5:501 --steps B0..B5 -o curves.nc",
    ),
    "resume": Example("finish a scan that was interrupted.", "gridscan resume plane.zarr"),
    "compile": Example("compile once, so that no later command has to wait.", "gridscan compile"),
    "info": Example(
        "check that a store is complete and undamaged.", "gridscan info plane.zarr --verify"
    ),
    "plot": Example(
        "draw the key rate against s1, at a bit error rate of 10%.",
        "gridscan plot plane.zarr --at sz=0.1 -o line.png",
    ),
    "explore": Example(
        "serve the page on a fixed port, to be reached through an SSH tunnel.",
        "gridscan explore plane.zarr --port 5006 --no-browser",
    ),
    "convert": Example("make one netCDF file of a store.", "gridscan convert plane.zarr plane.nc"),
    "link": Example(
        "find how far a finite key reaches with detectors of 60% efficiency.",
        "gridscan link --reach --pulses 1e12 --detector-efficiency 60%",
    ),
    "key": Example("find the key of the run that run.json describes.", "gridscan key run.json"),
    "compare": Example(
        "see how much more key there could be when every error rate is 10%.",
        "gridscan compare 10% 10% 10% 10%",
    ),
}
