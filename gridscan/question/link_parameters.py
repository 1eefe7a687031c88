"""The declarations of a link's parameters and results. A parameter's `typical` is its default."""

import functools
from dataclasses import replace

from gridscan.question.settings import SETTING_AXES, Axis
from gridscan.question.variables import (
    BEST_CANDIDATE,
    CHOSEN,
    FINITE_VARIABLES,
    PLANNED,
    POINT_VARIABLES,
    Variable,
)

MAX_DISTANCE = 1e6

HARDWARE = {
    "attenuation": Axis("loss of the fibre", r"$\alpha$", "dB/km", typical=0.2, limits=(0, 1e3)),
    "extra_loss": Axis("further loss in each arm", "$L_0$", "dB", typical=0.0, limits=(0, 1e3)),
    "detector_efficiency": Axis("efficiency of a detector", r"$\eta$", typical=0.8, limits=(0, 1)),
    "dark_count": Axis("dark counts per detector and pulse", "$p$", typical=1e-7, limits=(0, 1)),
    "misalignment": Axis("error rate of a party's optics", "$e$", typical=0.01, limits=(0, 0.5)),
    "source_noise": Axis("share of white noise at the source", "$w$", typical=0.0, limits=(0, 1)),
}
# In the order of a dataset's dimensions.
LINK_AXES = {
    "parties": SETTING_AXES["parties"],
    "f": replace(SETTING_AXES["f"], limits=(1, 10)),
    **HARDWARE,
    "brightness": Axis("half the mean number of pairs per pulse", r"$\lambda$", limits=(1e-12, 10)),
    "pulses": Axis("number of pulses", "$N$", typical=1e18, limits=(1, 1e18)),
    "epsilon": SETTING_AXES["epsilon"],
    "pulse_rate": Axis("pulse rate", r"$\nu$", "Hz", limits=(1e-6, 1e15)),
    "distance": Axis(
        "distance from the source", "$l$", "km", limits=(0, MAX_DISTANCE), across=True
    ),
}

_key = functools.partial(
    Variable, drawn="decades", coloured_by="best_steps", leeway=PLANNED, shows_key=True
)
_at_best_brightness = functools.partial(Variable, leeway=CHOSEN)
LINK_VARIABLES = {
    "best_steps": BEST_CANDIDATE,
    "brightness": _at_best_brightness(
        "best brightness, as half the mean number of pairs per pulse",
        drawn="decades",
        since="1.1.0",
    ),
    "coincidences": _at_best_brightness("coincidences per pulse", drawn="decades", since="1.1.0"),
    "s1": _at_best_brightness("phase error rate before the steps", since="1.1.0"),
    "pair_error": _at_best_brightness(
        "worst pairwise bit error rate before the steps", since="1.1.0"
    ),
    "key_per_pulse": _key("key per pulse", units="bit", prominence=8, since="1.1.0"),
    "key_per_second": _key("key per second", units="bit/s", prominence=9, since="1.1.0"),
    "key_length": replace(FINITE_VARIABLES["key_length"], coloured_by="best_steps"),
    "x_chance": Variable("chance with which each party measures X", leeway=CHOSEN, since="1.1.0"),
    "x_tests": FINITE_VARIABLES["x_tests"],
    "z_tests": FINITE_VARIABLES["z_tests"],
    "has_key": replace(
        POINT_VARIABLES["has_key"],
        long_name="whether there is a key, even one too small for a double",
        since="1.3.0",
    ),
}
REACH = Variable(
    "distance at which the key ends",
    units="km",
    comment="0: it never starts; inf: it never ends",
    since="1.1.0",
)
