from . import channels as channels
from ._errors import IncompleteError as IncompleteError, InputError as InputError
from ._version import __version__ as __version__
from .api.datasets import convert as convert, open_dataset as open_dataset, to_table as to_table
from .api.figures import (
    explore as explore,
    plot as plot,
    plot_cases as plot_cases,
    plot_rate as plot_rate,
    plot_thresholds as plot_thresholds,
)
from .api.links import link as link, reach as reach, write_link as write_link
from .api.measurements import key_from_run as key_from_run, read_measurements as read_measurements
from .api.rates import (
    best_steps as best_steps,
    classify as classify,
    conference_key as conference_key,
    conference_rate as conference_rate,
    evaluate as evaluate,
    finite_key as finite_key,
    key_rate as key_rate,
    worst_case as worst_case,
)
from .api.scans import (
    scan as scan,
    surface as surface,
    write_scan as write_scan,
    write_surface as write_surface,
)
from .api.steps import b_step as b_step, p_step as p_step
from .api.summaries import (
    census as census,
    summarise as summarise,
    write_census as write_census,
    write_summary as write_summary,
)
from .api.thresholds import phase_threshold as phase_threshold, threshold as threshold
from .models.pointwise import pointwise as pointwise
from .noise.noise import Noise as Noise
from .scans.grid import Grid as Grid
from .scans.sweep import Sweep as Sweep
