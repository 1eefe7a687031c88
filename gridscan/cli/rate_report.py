"""What `gridscan rate` says: its headline, its hints and its table."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.cli.output import cell, hint, print_table, print_text, printable, steps_in_words, tell
from gridscan.cli.tables import (
    ROWS_IN_A_TABLE,
    brief,
    print_rows,
    records,
    save_dataset,
    with_record,
)
from gridscan.lab.assessment import ask_of_runs, assess, key_with_other_steps, statuses
from gridscan.lab.measured import OK, Measurements
from gridscan.lab.results import meaning_of, result_rows, results_dataset, run_columns
from gridscan.question.options import IN_WORDS
from gridscan.question.protocol import RunSize
from gridscan.question.question import Question
from gridscan.question.settings import MAX_ROUNDS
from gridscan.question.steps import LONGEST_SEARCHED_BLOCK, candidates, parse_steps
from gridscan.question.variables import (
    CAVEAT,
    FINITE_VARIABLES,
    FORECAST,
    HAS_FINITE_KEY,
    MIN_B_STEPS,
)
from gridscan.storage.as_tables import TABLE_ENDINGS, save_rows, with_whole_counts

_MORE = "Other steps, bounds and corrections may give more; see gridscan compare."

_SEQUENCES_SIDE_BY_SIDE = 3
_IN_THE_OPENING = ("read_as", "doubt")

_OF_A_FORECAST = ("key_length", "min_rounds", "x_tests", "z_tests")
_OF_A_RATE = ("net_rate", "rate", "rate_low", "rate_high", "three_basis_net_rate", "worst_s4")
_AFTER_THE_STEPS = ("survival", "phase_error", "bit_error")

DOUBTS_IN_A_HEADLINE = 3
_READINGS_SHOWN = 5
_BESIDE_A_FORECAST = "Only rate, net_rate and margin are asymptotic."
_THE_REST = "Add --all to see every variable."


@dataclass(frozen=True)
class RateReport:
    """The `results` are tables with a row for each sequence and a column for each run."""

    measurements: Measurements
    results: Arrays
    question: Question
    threads: int | None

    def show(self, *, as_json: bool, show_all: bool) -> None:
        rows, measurements = self._rows(), self.measurements
        remarks = f"{CAVEAT} They are not a finite-key guarantee; see --rounds."
        if self.question.tagged:
            remarks = f"{CAVEAT} They take the untagged share and s1 as sure bounds."
        if self.question.size:
            remarks = f"{FORECAST} {_BESIDE_A_FORECAST}" if show_all else FORECAST
        if as_json or self.results["steps"].size > ROWS_IN_A_TABLE:
            if not as_json:
                for line in _after_any_doubts(measurements, [f"{self._headline()} {remarks}"]):
                    tell(line)
            return print_rows(rows, as_json)

        print_opening(measurements, [self._headline(), *filter(None, self._hints())])
        if show_all or not measurements.failed.all() or len(measurements.status) > 1:
            self._print_results(rows, show_all=show_all)
            print_text(f"\n{remarks}" if show_all else f"\n{remarks}\n{_THE_REST}")

    def save(self, command: str, path: Path, overwrite: bool) -> None:
        if path.suffix.lower() in TABLE_ENDINGS:
            return save_rows(self._rows(), path, overwrite)
        dataset = results_dataset(self.measurements, self.results, self.question, command)
        save_dataset(dataset, path, overwrite)

    def _rows(self) -> Arrays:
        """With what does not exist masked, so that it is written as null."""
        rows, details = result_rows(self.measurements, self.results), self.measurements.details
        for name in rows.keys() & details.keys() & {"parties", "z_shots", "x_shots"}:
            rows[name] = np.ma.masked_equal(rows[name], 0)
        if "case" in rows:
            has_no_case = (rows["case"] == 0) & ~np.isnan(rows["rate"])
            rows["case"] = np.ma.masked_where(has_no_case, rows["case"])
        if "best_steps" in self.results:
            rows["best_steps"] = np.ma.masked_equal(rows["best_steps"], "")
        if "min_b_steps" in self.results:
            rows["min_b_steps"] = np.ma.masked_less(rows["min_b_steps"], 0)
        if "key_length" in self.results:
            rows = with_whole_counts(rows, FINITE_VARIABLES)
        return with_record(rows, self.question.record)

    def _headline(self) -> str:
        question, status = self.question, statuses(self.measurements, self.results)
        if question.size:
            sentence = _forecast_answer(self.results, status, question.size)
        else:
            sentence = _asymptotic_answer(self.results, status)
        if question.bound != "paper":
            sentence += f" By the {IN_WORDS[question.bound]}."
        if question.correction != "first":
            sentence += f" Error correction: {IN_WORDS[question.correction]}."
        if (share := question.untagged_share) is not None:
            sentence += f" At least {100 * share:.4g}% of the rounds are taken as untagged."
        return sentence

    def _hints(self) -> Iterator[str]:
        question, measurements = self.question, self.measurements
        yield self.better_steps()
        if question.size or question.tagged:
            return
        if measurements.patterns is not None and self.results["has_key"].any():
            yield self._first_finite_key()
        if question.sequences.best and question.bases == 2 and not measurements.failed.all():
            yield _MORE

    def better_steps(self) -> str:
        """One line, if B-steps alone or a block would give clearly more than was asked for."""
        question, size = self.question, self.question.size
        if size and question.sequences.best:
            return ""
        measure = "key_length" if size else "net_rate"
        plain = candidates(None if size else LONGEST_SEARCHED_BLOCK)
        if size and size.z_tests == 0:  # B-steps and blocks need Z tests
            plain = parse_steps("none").each
        others = key_with_other_steps(self.measurements, question, plain, measure, self.threads)
        own = np.nan_to_num(self.results[measure]).max(axis=0)

        def saying(run: int) -> tuple[str, str, str]:
            steps, flags = plain[others[:, run].argmax()], "--steps best"
            if steps.block and not size:
                flags += f" --max-block {LONGEST_SEARCHED_BLOCK}"
            if question.bound == "entropy" and not question.tagged:  # which has no search
                flags += " --bound best"
            subject = "you" if len(own) == 1 else "one run"
            amounts = "net {other:.3g}, and not {own:.3g}"
            if size:
                amounts = "have {other:,.0f} bits, and not {own:,.0f}"
            return steps_in_words(str(steps)), f"{subject} would {amounts}", flags

        return hint(own, others.max(axis=0), saying)

    def _first_finite_key(self) -> str:
        question, runs = self.question, replace(self.measurements, notes=[])
        without_p = ",".join(name for name in question.sequences.names if "P" not in name)
        # A finite key has only the paper's bound, and a list of candidates of its own.
        options = question.option_spec | {"bound": "paper", "max_steps": None, "max_block": None}
        finite = ask_of_runs(steps=without_p or "best", f=question.f, rounds=1, **options)
        found = assess(runs, finite, self.threads, with_shot_noise=False)
        first = _first_key(found["steps"], np.fmin(found["min_rounds"], np.inf))
        if len(runs.status) > 1:
            return f"That is asymptotic. The forecast for the best run: {first}"
        shots = sum(runs.details.get(name, [0])[0] for name in ("z_shots", "x_shots"))
        own = f" This run has {shots:,} shots in Z and X." if shots else ""
        return f"That is asymptotic. The forecast at these rates: {first}{own}"

    def _print_results(self, rows: Arrays, *, show_all: bool) -> None:
        """A line for each variable if there are few results, and otherwise one for each result."""
        measurements = self.measurements
        labels = list(run_columns(measurements, self.results)[0])
        lines = [_in_words(record, measurements, in_full=show_all) for record in records(rows)]
        one_run = len(measurements.status) == 1
        side_by_side = one_run and len(lines) <= _SEQUENCES_SIDE_BY_SIDE
        if show_all:
            names = [name for name in lines[0] if name not in (*labels, *_IN_THE_OPENING, "status")]
        else:
            names = _main_names(measurements, rows, with_details=side_by_side)
        meanings = {name: meaning_of(name) for name in names}
        if "key_length" in rows and "has_key" in meanings:
            meanings["has_key"] = HAS_FINITE_KEY.long_name
        status = ["status"] if (rows["status"] != OK).any() else []

        if side_by_side:
            # A status is long, and is on standard error too.
            shown = [*labels, *names, *(status if show_all else [])]
            table = (
                [name, *(line[name] for line in lines), meanings.get(name, "")] for name in shown
            )
            return print_table(None, table)
        if not labels and "row" in rows:
            labels = ["row"]
        header = list(dict.fromkeys([*labels, *names, *status]))
        print_table(header, ([line[name] for name in header] for line in lines))
        print()
        print_table(None, ([name, meanings[name]] for name in names if name != "steps"))


def _asymptotic_answer(results: Arrays, status: np.ndarray) -> str:
    failed = (status != OK).all(axis=0)
    unsure = results.get("too_few_shots", np.zeros_like(results["has_key"]))
    keys = results["has_key"] & ~unsure
    if len(failed) > 1:
        return _of_several_runs(results, keys, unsure, failed)
    if failed[0]:
        return f"No result: {status[0, 0]}."
    if keys.any():
        steps, amount = _the_most(results, keys)
        return f"A key with {steps}: {amount}."
    if (unsure & results["has_key"]).any():
        return _too_few_shots(results)
    no_key = _no_key(results, status)
    return f"{no_key} {_too_few_shots(results)}" if unsure.any() else no_key


def _of_several_runs(
    results: Arrays, keys: np.ndarray, unsure: np.ndarray, failed: np.ndarray
) -> str:
    with_key = keys.any(axis=0)
    sentences = [f"A key in {with_key.sum():,} of {len(failed):,} runs."]
    if keys.any():
        steps, amount = _the_most(results, keys)
        sentences.append(f"The most is {amount}, with {steps}.")
    if undecided := (unsure.any(axis=0) & ~with_key).sum():
        too_few = f"In {undecided:,} of the runs the shots are too few to tell; see rate_low."
        sentences = [*sentences, too_few] if keys.any() else [too_few, "No other has a key."]
    if failed.any():
        sentences.append(f"{failed.sum():,} could not be used.")
    return " ".join(sentences)


def _the_most(results: Arrays, keys: np.ndarray) -> tuple[str, str]:
    """The steps that give the highest net rate, and that rate, in words."""
    best = np.unravel_index(np.where(keys, results["net_rate"], -1).argmax(), keys.shape)
    name, net_rate = results["steps"][best], results["net_rate"][best]
    if "worst_s4" in results and not np.isnan(results["worst_s4"][best]):
        steps = f"{steps_in_words(name, results['exact'][best])}, at the worst s4"
    else:
        steps = steps_in_words(name, results["exact_here"][best])
    return (
        steps,
        f"{net_rate:.4g} bits per original Z round" if net_rate else "too little for a double",
    )


def _too_few_shots(results: Arrays) -> str:
    """Of one run."""
    row = np.where(results["too_few_shots"], results["rate"], -np.inf).argmax()
    low, high = results["rate_low"][row, 0], results["rate_high"][row, 0]
    return (
        f"The shots are too few to tell: with {steps_in_words(results['steps'][row, 0])}, the "
        f"counts allow any rate from {low:.3g} to {high:.3g} bits per surviving round."
    )


def _no_key(results: Arrays, status: np.ndarray) -> str:
    """Of one run."""
    if "best_steps" in results and "min_b_steps" not in results:
        return "No key with the sequences searched."
    if "best_steps" in results:
        fewest = results["min_b_steps"][0, 0]
        if fewest == MIN_B_STEPS.unphysical:
            return "No key without B-steps, and those need counts."
        more = (
            f"{fewest} B-steps would give one" if fewest > 0 else "no number of B-steps yields one"
        )
        return f"No key with the sequences searched; {more}."
    if len(status) == 1:
        return f"No key with {_the_most(results, results['has_key'])[0]}."
    computed = " that could be computed" if (status != OK).any() else ""
    return f"No key with any of these sequences{computed}."


def _forecast_answer(results: Arrays, status: np.ndarray, size: RunSize) -> str:
    lengths, needed = np.nan_to_num(results["key_length"]), np.fmin(results["min_rounds"], np.inf)
    failed, rounds = (status != OK).all(axis=0), f"from {size.rounds:,.0f} rounds"
    if failed.all():
        return f"No result: {status[0, 0]}."
    best = np.unravel_index(lengths.argmax(), lengths.shape)
    most = f"{lengths[best]:,.0f} bits, with {steps_in_words(results['steps'][best])}"
    if len(failed) > 1:
        keyed = f"a key {rounds} in {lengths.any(axis=0).sum():,} of {len(failed):,} runs"
        longest = f" The longest has {most}." if lengths.any() else ""
        return f"The forecast is {keyed}.{longest}"
    if lengths.any() and "too_few_shots" in results and results["too_few_shots"][best]:
        return f"{_too_few_shots(results)} At the observed rates, the forecast {rounds} is {most}."
    if lengths.any():
        return f"The forecast {rounds} is a key of {most}."
    return f"The forecast {rounds} is no key: {_first_key(results['steps'], needed)}"


def _main_names(measurements: Measurements, rows: Arrays, *, with_details: bool) -> list[str]:
    """Those that answer the question, and then the error rates that were read from a file."""
    names = ["steps"]
    if "key_length" in rows:
        names += _OF_A_FORECAST
    else:
        if len(rows["steps"]) > 1:  # the headline speaks of only one, and a rate can underflow
            names.append("has_key")
        names += [name for name in _OF_A_RATE if name in rows]
        if with_details:
            names += _AFTER_THE_STEPS
        if not rows["exact_here"][rows["status"] == OK].all():
            names.append("exact_here")
    if measurements.read_as:
        of_three_parties = ("s1", "s2", "s3", "s4")
        names += [
            name
            for name in measurements.rates
            if name in of_three_parties or name.startswith("Q_A")
        ]
    if "bit_order" in measurements.details:  # it decides which party is A
        names.append("bit_order")
    return names


def _in_words(
    record: dict[str, Any], measurements: Measurements, *, in_full: bool
) -> dict[str, Any]:
    words = record.copy() if in_full else {name: brief(value) for name, value in record.items()}
    for name in ("exact", "exact_here"):
        words[name] = "yes" if record[name] else "no, a lower bound"
    if record["status"] != OK:
        words["exact_here"] = None
    if "bit_order" not in measurements.details:  # not counts, so these would be a table's own names
        return words
    for name in [name for name in record if f"{name}_stderr" in record]:
        del words[f"{name}_stderr"]
        error = record[f"{name}_stderr"]
        if not math.isnan(error):
            words[name] = f"{cell(words[name])} +/- {error:.2g}"
    return words


def _first_key(steps: np.ndarray, needed: np.ndarray) -> str:
    """Of tables of sequences and of the fewest rounds that each needs."""
    best = np.unravel_index(needed.argmin(), needed.shape)
    if needed[best] == np.inf:
        return f"not even {MAX_ROUNDS:g} rounds would give one with these steps."
    return f"the first bit takes {needed[best]:,.0f} rounds, with {steps_in_words(steps[best])}."


def print_opening(measurements: Measurements, sentences: list[str]) -> None:
    """What stands above a table: any doubts, the answer, and how the file was read."""
    for line in [*_after_any_doubts(measurements, sentences), *_what_was_read(measurements), ""]:
        if line.startswith("In doubt"):  # its option could not be pasted if it were folded
            print(printable(line))
        else:
            print_text(line)


def _after_any_doubts(measurements: Measurements, sentences: list[str]) -> list[str]:
    """Any doubt of the file comes first, so that nobody takes a misreading for a key."""
    if not (doubts := measurements.doubts[:DOUBTS_IN_A_HEADLINE]):
        return sentences
    first, *others = sentences
    as_read = f"As it was read: {first[0].lower()}{first[1:]}"
    return [*(f"In doubt: {doubt}" for doubt in doubts), as_read, *others]


def _what_was_read(measurements: Measurements) -> list[str]:
    readings = [f"Read {reading}." for reading in dict.fromkeys(measurements.read_as) if reading]
    if len(readings) > _READINGS_SHOWN:
        return [*readings[:_READINGS_SHOWN], "For the other runs, see read_as in --json."]
    return readings
