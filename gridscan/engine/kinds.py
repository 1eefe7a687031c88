"""Making a job again from its specification. Importing a job's module makes its kind known."""

from typing import Any

from gridscan._version import format_since
from gridscan.engine import census_job, link_job, rate_jobs  # noqa: F401
from gridscan.engine.job import KINDS, Job
from gridscan.engine.provenance import FORMAT_VERSION


def job_from(spec: dict[str, Any], saved_format: int = FORMAT_VERSION) -> Job | None:
    """None if it is not of a job, as for a table of thresholds or of measured runs."""
    settings = dict(spec)
    kind, revision = KINDS.get(settings.pop("kind")), settings.pop("revision", 1)
    if kind is None:
        return None
    job = kind.from_spec(**settings)
    job.revision = revision
    if "variables" not in spec:  # so a later release may give the same job more of them
        job.variables = {
            name: variable
            for name, variable in job.variables.items()
            if format_since(variable.since) <= saved_format
        }
    return job
