"""The answers of `gridscan compare`, as rows and on the terminal."""

from typing import Any

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.cli.output import print_table, print_text, steps_in_words
from gridscan.cli.rate_report import print_opening
from gridscan.cli.tables import (
    ROWS_IN_A_TABLE,
    brief,
    print_columns,
    print_rows,
    records,
    with_record,
)
from gridscan.lab.measured import OK, Measurements
from gridscan.lab.results import reading_columns, run_columns
from gridscan.question.options import DEFAULTS
from gridscan.question.question import Question
from gridscan.question.steps import method_name
from gridscan.question.variables import CAVEAT

_IN_A_TABLE = {
    "paper_rate": "paper",
    "paper_steps": "its steps",
    "best_known_rate": "best known",
    "best_known_method": "by",
    "reuse_rate": "reuse",
    "relay_rate": "relay",
    "upper_bound": "ceiling",
}
_IN_WORDS = {"relay": "a relay of pairwise keys", "reuse": "discarded pairs reused"}
_BEST_OPTIONS = {"bound": "best", "correction": "joint"}
_BEST_METHOD = " ".join(f"--{name} {value}" for name, value in _BEST_OPTIONS.items())
_STANDING = (
    f"All are net rates, in bits per original round. {CAVEAT} They take the observed error rates "
    "as exact. All but the first are gridscan's own results, and are not peer reviewed."
)


def rows_of(measurements: Measurements, found: Arrays, question: Question) -> Arrays:
    """A row for each run. What does not exist is masked, so that it is written as null."""
    paper_steps, methods = _names(found["best_steps"]), _names(found["best_known_method"])
    efficiency = "" if question.f == 1 else f" --efficiency {question.f!r}"
    searched = question.max_steps
    depth = "" if searched == DEFAULTS["max_steps"] else f" --max-steps {searched}"
    scans = _scans(measurements)
    of_the_relay = np.where(scans == "", "", scans + f" --variables relay_rate{efficiency}{depth}")
    reusing = f" --variables reuse_rate --correction joint{efficiency}"
    of_reuse = np.where(scans == "", "", scans + reusing)
    with_steps = np.where(
        methods == "", "", "rate --steps " + methods + f" {_BEST_METHOD}{efficiency}"
    )
    results = {
        "paper_rate": found["best_net_rate"],
        "paper_steps": paper_steps,
        "best_known_rate": found["best_known_rate"],
        "best_known_method": methods,
        "reuse_rate": found["reuse_rate"],
        "relay_rate": found["relay_rate"],
        "upper_bound": found["upper_bound"],
        "paper_options": np.where(
            paper_steps == "", "", "rate --steps " + paper_steps + efficiency
        ),
        "best_known_options": np.select(
            [methods == "relay", methods == "reuse"], [of_the_relay, of_reuse], with_steps
        ),
        "reuse_options": of_reuse,
        "relay_options": of_the_relay,
        "upper_bound_options": np.where(scans == "", "", scans + " --variables upper_bound"),
    }
    for name, values in results.items():
        if values.dtype == object:
            results[name] = np.ma.masked_equal(values, "")
    if "too_few_shots" in found:
        results["too_few_shots"] = found["too_few_shots"]
    labels, own = run_columns(measurements, results)
    status = own.pop("status")
    rows = labels | own | results | reading_columns(measurements, repeats=1) | {"status": status}
    of_the_best_known = {f"best_known_{name}": value for name, value in _BEST_OPTIONS.items()}
    return with_record(rows, question.record | of_the_best_known)


def _scans(measurements: Measurements) -> np.ndarray:
    """For each run, the command that takes its rates as a grid of one point, if any does."""
    parties = np.where(measurements.failed, 0, measurements.details["parties"])
    scans = np.full(len(parties), "", object)
    scans[parties == 2] = "scan --parties 2"
    scans[(parties == 3) & ~measurements.lacks_s4] = "scan"
    return scans


def _names(codes: np.ndarray) -> np.ndarray:
    """Empty where there is no key."""
    distinct, positions = np.unique(codes, return_inverse=True)
    return np.array([method_name(code) if code > 0 else "" for code in distinct], object)[positions]


def show(measurements: Measurements, rows: Arrays) -> None:
    if len(measurements.status) > ROWS_IN_A_TABLE:
        return print_rows(rows, as_json=False)
    runs = records(rows)
    if len(runs) > 1:
        return _show_several(measurements, rows, runs)
    (run,) = runs
    if run["status"] != OK:
        return print_text(f"No result: {run['status']}.")
    verdict = _verdict(run)
    if run.get("too_few_shots"):
        verdict = (
            f"The shots are too few to tell if there is a key. At the observed rates: {verdict}"
        )
    print_opening(measurements, [verdict])
    lines = [
        ["the paper's protocol", run["paper_rate"], run["paper_options"]],
        ["the best known", run["best_known_rate"], run["best_known_options"]],
        ["discarded pairs reused", run["reuse_rate"], run["reuse_options"]],
        ["a relay of pairwise keys", run["relay_rate"], run["relay_options"]],
        ["the ceiling", run["upper_bound"], run["upper_bound_options"]],
    ]
    header = ["", "net rate", "to compute it"]
    print_table(header, (list(map(brief, line)) for line in lines), remarks=_STANDING)


def _verdict(run: dict[str, Any]) -> str:
    ceiling, method = f"{run['upper_bound']:.4g}", run["best_known_method"]
    if run["upper_bound"] == 0 and not method:
        return "No key is possible: no protocol can certify one from these error rates."
    if not method:
        return f"No key is known, and none is ruled out: the ceiling is {ceiling} bits a round."
    how = _IN_WORDS.get(method) or steps_in_words(method)
    rate = run["best_known_rate"]
    amount = f"{rate:.4g} bits a round" if rate else "too little for a double"
    return (
        f"The best known key is {amount}, with {how}. No protocol can certify more than {ceiling}."
    )


def _show_several(measurements: Measurements, rows: Arrays, runs: list[dict[str, Any]]) -> None:
    sure = [run for run in runs if not run.get("too_few_shots")]
    known = sum(run["best_known_method"] is not None for run in sure)
    impossible = sum(run["upper_bound"] == 0 for run in sure)
    lead = f"A key is known in {known:,} of {len(runs):,} runs, and impossible in {impossible:,}."
    if len(sure) < len(runs):
        lead += f" In {len(runs) - len(sure):,} the shots are too few to tell."
    print_opening(measurements, [lead])
    labels = list(run_columns(measurements, {name: rows[name] for name in _IN_A_TABLE})[0])
    labels = [name for name in labels or ["row"] if name in rows]
    status = ["status"] if measurements.failed.any() else []
    if len(sure) < len(runs):
        status.insert(0, "too_few_shots")
    how = (
        f"`gridscan rate --steps` gives the paper's rate with its steps, and the best known steps "
        f"with {_BEST_METHOD} as well; --json has the options for each run.\n"
    )
    titles = {name: _IN_A_TABLE.get(name, name) for name in (*labels, *_IN_A_TABLE, *status)}
    print_columns(rows, titles, how + _STANDING)
