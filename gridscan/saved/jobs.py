"""The job of a saved dataset, again."""

from gridscan._errors import InputError
from gridscan.links.space import LinkSpace
from gridscan.scans.grid import GridSpace
from gridscan.scans.job import KINDS, Job
from gridscan.scans.model_space import ModelSpace
from gridscan.scans.provenance import Spec
from gridscan.summaries.census import census_of
from gridscan.summaries.summary import summary_of


def job_from(spec: Spec) -> Job | None:
    """With today's formulas. None if it is of no job, as for a table of thresholds."""
    visited = ModelSpace if "model" in spec else GridSpace
    if spec["kind"] == "summary":
        return summary_of(visited.job_from, spec)
    if spec["kind"] == "census":
        return census_of(visited.job_from, spec)
    if spec["kind"] not in KINDS.values():
        return None
    if spec["kind"] == "link":
        return LinkSpace.job_from(spec)
    return visited.job_from(spec)


def known_job(spec: Spec, path: object) -> Job:
    if (job := job_from(spec)) is None:
        raise InputError(f"{path} holds a kind of job that this gridscan does not know")
    return job
