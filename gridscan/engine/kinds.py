"""Making a job again from its specification. Importing a job's module makes its kind known."""

from typing import Any

from gridscan.engine import census_job, link_job, scan_job, surface_job  # noqa: F401
from gridscan.engine.job import KINDS, Job


def job_from(spec: dict[str, Any]) -> Job | None:
    """None if it is not of a job, as for a table of thresholds or of measured runs."""
    kind = KINDS.get(spec["kind"])
    return kind(**{name: value for name, value in spec.items() if name != "kind"}) if kind else None
