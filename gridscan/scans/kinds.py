"""Making the right kind of job: for a grid or a sweep, or again from a specification.

Importing a job's module makes its kind known.
"""

from typing import Any

from gridscan._errors import InputError
from gridscan.models.model import Model
from gridscan.models.probes import Probes
from gridscan.noise.noise import Noise, check_answerable, own_variables, tagging_of
from gridscan.question.asking import Names, ask_on_grid, usual_variables
from gridscan.scans.grid import Grid, axes_of
from gridscan.scans.job import KINDS, Job
from gridscan.scans.provenance import job_keywords
from gridscan.scans.rate_jobs import Scan, Surface
from gridscan.scans.sweep import Sweep, parameter_axis
from gridscan.scans.sweep_jobs import SweepScan, SweepSurface


def job_from(spec: dict[str, Any]) -> Job | None:
    """With today's formulas. None if it is not of a job, as for a table of thresholds."""
    kind = KINDS.get((spec["kind"], "model" in spec))
    return kind.from_spec(**job_keywords(spec)) if kind else None


def scan_job(
    grid: Grid | Sweep, variables: Names | None, dtype: Any, *, parties: Any, **asked: Any
) -> Job:
    """`asked` has the other keywords of `ask_on_grid`. With no `parties`, a sweep has its own."""
    if not isinstance(grid, Sweep):
        return Scan(axes_of(grid), _ask_of_a_grid(variables, parties=parties, **asked), dtype)
    if asked.pop("y_errors") is not None:
        raise InputError("a model has its own Y error rates, so ask for three bases, not y_errors")
    model = Model(grid.model)
    parameters, parties, noise = _parameters_and_parties(model, grid, parties)
    if variables is None:
        finite = asked["rounds"] is not None
        variables = [
            *usual_variables(parties=parties, finite=finite, tagged=tagging_of(noise)),
            *own_variables(noise),
        ]
    question = ask_on_grid(
        variables, of_noise=True, parties=parties, tagged=tagging_of(noise), **asked
    )
    check_answerable(noise, question)
    return SweepScan(parameters, question, dtype, **model.spec).begun_with(model)


def surface_job(grid: Grid | Sweep, along: Any, dtype: Any, *, parties: Any, **asked: Any) -> Job:
    asked["purpose"] = "thresholds"
    if not isinstance(grid, Sweep):
        if along not in (None, "s1"):
            raise InputError(f"the surface of a grid is along s1; only a sweep's is along {along}")
        return Surface(axes_of(grid), _ask_of_a_grid(None, parties=parties, **asked), dtype)
    model = Model(grid.model)
    parameters, parties, noise = _parameters_and_parties(model, grid, parties)
    question = ask_on_grid(of_noise=True, parties=parties, tagged=tagging_of(noise), **asked)
    check_answerable(noise, question)
    return SweepSurface(parameters, question, dtype, along=along, **model.spec).begun_with(model)


def _ask_of_a_grid(variables: Names | None, *, parties: Any, bases: Any, **asked: Any) -> Any:
    question = ask_on_grid(
        variables, parties=3 if parties is None else parties, bases=bases, **asked
    )
    if (question.bases == 3) != bool(question.y_errors):
        raise InputError(
            "a grid has three bases only in a scan with y_errors; a sweep of states or channels "
            "has them anywhere"
        )
    return question


def _parameters_and_parties(
    model: Model, sweep: Sweep, parties: Any
) -> tuple[dict[str, Any], Any, Noise]:
    """With the noise at the first point, which shows what kind the model gives."""
    parameters = dict(sweep.axes)
    if "parties" in parameters and parties is not None:
        raise InputError("parties is given twice: as an axis of the sweep, and as a setting")
    counts = parameters.pop(
        "parties", None if parties is None else parameter_axis(parties, "parties")
    )
    given = {"parties": counts} if counts is not None and "parties" in model.parameters else {}
    noise = model.noise_at(Probes(model, parameters | given).values(0))
    if counts is not None and not given and counts.tolist() != [noise.parties]:
        raise InputError(
            f"the model {model.name} is of {noise.parties} parties, and has no parameter parties"
        )
    return parameters, [noise.parties] if counts is None else counts, noise
