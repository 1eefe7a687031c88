"""Checking one table's outcomes and counts, and keeping only the qubits that are parties."""

import collections
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gridscan._errors import InputError
from gridscan.lab.counts.records import LETTERS, PLUS_MINUS, OutcomeTable, is_written_out
from gridscan.lab.measured import Doubt, listed
from gridscan.lab.observations import NO_EVIDENCE
from gridscan.lab.options import LEFT_TO_RIGHT, MOST_QUBITS, QISKIT, FileOptions
from gridscan.question.settings import MAX_PARTIES

MAX_COUNT = 10**12
_READOUT_ERROR = 0.1  # the most that a qubit which takes no part is expected to have
_WRITTEN_COUNT = re.compile(
    r"\s*(?P<value>[0-9]{1,15}(\.[0-9]{0,30})?|\.[0-9]{1,30})"
    r"(\s*" + PLUS_MINUS + r"\s*(?P<error>[0-9]{1,15}(\.[0-9]{0,30})?))?\s*"
)


class Setting(NamedTuple):
    weights: np.ndarray  # counts or probabilities; bit i of the index is the outcome of party i+1
    shots: int  # 0 if unknown


def read_setting(
    table: OutcomeTable, options: FileOptions, others_were_measured: bool, notes: list[str]
) -> tuple[Setting, str]:
    """Of a table whose setting has a letter for each party. Also returns its bit order."""
    outcomes, order = _bits(table), order_of(table, options)
    if table.origin.projections:
        must_be_complete = others_were_measured or table.origin.lists_zeros
        _check_measured(table.setting, outcomes, must_be_complete, notes)
    values = checked_counts(table)
    check_distinct(table, outcomes)
    weights = np.zeros(2 ** len(table.setting))
    weights[[int(bits if order == QISKIT else bits[::-1], 2) for bits in outcomes]] = values
    return _with_shots(table, weights, values, notes), order


def order_of(table: OutcomeTable, options: FileOptions) -> str:
    characters = set("".join(table.outcomes))
    in_letters = bool(characters) and characters <= LETTERS.keys()
    return LEFT_TO_RIGHT if in_letters or table.origin.in_party_order else options.bit_order


def count_parties(main: list[OutcomeTable], options: FileOptions, notes: list[str]) -> int:
    outcomes = [table.outcomes for table in main]
    lengths = {len(table.setting) for table in main if table.setting[1:]}
    lengths = lengths or {len(each[0]) for each in outcomes if is_written_out(each)}
    if len(lengths) > 1:
        raise InputError(
            f"the Z and X settings disagree on the number of parties: {sorted(lengths)}"
        )
    if lengths and options.parties not in (None, *lengths):
        raise InputError(
            f"the counts are for {max(lengths)} parties, not the {options.parties} given"
        )
    stated = (table.origin.parties for table in main if table.origin.parties)
    if not (parties := max(lengths, default=options.parties) or next(stated, None)):
        # Every party of a GHZ state gives 1 now and then, in both settings.
        widths = {
            max((as_number(each) or 0 for each in row), default=0).bit_length() for row in outcomes
        }
        if len(widths) > 1:
            raise InputError(f"the outcomes could be for {min(widths)} or {max(widths)} parties")
        parties = max(widths)
        notes.append(f"the largest outcomes have {parties} bits, so that many parties were assumed")
    if not 2 <= parties <= MAX_PARTIES:
        raise InputError(
            f"counts must be for 2 to {MAX_PARTIES} parties, not {parties}; see --qubits"
        )
    return parties


def as_number(outcome: str) -> int | None:
    """Hexadecimal, binary after 0b, or decimal."""
    written = re.fullmatch("0X[0-9A-F]{1,40}|0B[01]{1,160}|0|[1-9][0-9]{0,40}", outcome)
    return int(outcome, 0) if written else None


def _bits(table: OutcomeTable) -> list[str]:
    """Each outcome with a bit for each party, in the order of the file."""
    name, outcomes = table.setting, table.outcomes
    if outcomes and set("".join(outcomes)) <= LETTERS.keys():
        return [_from_letters(name, outcome) for outcome in outcomes]
    if all(len(outcome) == len(name) and not outcome.strip("01") for outcome in outcomes):
        return outcomes
    readings = [[as_number(prefix + each) for each in outcomes] for prefix in ("", "0B")]
    padded = any(re.match("0[0-9]", outcome) for outcome in outcomes)
    fitting = [
        row for row in readings if all(each is not None and each < 2 ** len(name) for each in row)
    ]
    if padded or not fitting:
        odd = next(each for each in outcomes if len(each) != len(name) or each.strip("01"))
        unfit = (
            o for o, n in zip(outcomes, readings[0], strict=True) if n is None or n >> len(name)
        )
        shown = odd if padded else next(unfit)
        raise InputError(f"in {name}, the outcome {shown[:40]!r} is not {len(name)} bits")
    if fitting[0] != fitting[-1]:
        raise InputError(
            f"in {name}, the outcomes {listed(outcomes)} could be decimal, or bits without their "
            "leading zeros; write them with every bit"
        )
    return [f"{number:0{len(name)}b}" for number in fitting[0]]


def _from_letters(setting: str, outcome: str) -> str:
    """Behind a wave plate, the detectors of any basis may be called H and V."""
    bases = [LETTERS[letter][0] for letter in outcome]
    if len(bases) != len(setting) or any(
        b not in (s, "Z") for b, s in zip(bases, setting, strict=True)
    ):
        raise InputError(f"{outcome[:40]!r} is not an outcome of the setting {setting}")
    return "".join(LETTERS[letter][1] for letter in outcome)


def _check_measured(
    name: str, outcomes: list[str], must_be_complete: bool, notes: list[str]
) -> None:
    """An error that nobody looked for must not count as one that never happened."""
    if (absent := 2 ** len(name) - len(set(outcomes))) == 0:
        return
    flipped = {
        bits.translate(str.maketrans("01", "10")) if bits[0] == "1" else bits for bits in outcomes
    }
    kinds = flipped if name[0] == "Z" else {str(bits.count("1") % 2) for bits in outcomes}
    lack = f"{absent} of the {2 ** len(name)} outcomes of {name} are not listed"
    if must_be_complete or len(kinds) < 2:
        raise InputError(
            f"{lack}, so they were either never seen or never measured; if never seen, list them "
            "with a count of 0"
        )
    notes.append(f"{lack}, and were taken as never seen")


def check_distinct(table: OutcomeTable, outcomes: list[str]) -> None:
    for outcome, times in collections.Counter(outcomes).items():
        if times > 1:
            as_written, _ = table.pairs[outcomes.index(outcome)]
            raise InputError(f"in {table.setting}, the outcome {as_written[:40]!r} appears twice")


def checked_counts(table: OutcomeTable) -> list[float]:
    values = []
    for outcome, count in table.pairs:
        if isinstance(count, str) and (written := _WRITTEN_COUNT.fullmatch(count)):
            count = float(written["value"])
        is_number = isinstance(count, int | float | np.integer | np.floating)
        if not is_number or type(count) is bool or not 0 <= count <= MAX_COUNT:
            rule = f"a count is a whole number of shots from 0 to {MAX_COUNT:.0e}"
            raise InputError(
                f"in {table.setting}, the count of {outcome[:40]} is {str(count)[:80]!r}; "
                + (f"{NO_EVIDENCE}, as whole numbers" if is_number and count < 0 else rule)
            )
        values.append(float(count))
    return values


def are_averages(table: OutcomeTable, values: list[float]) -> bool:
    """Whether the counts are means or rates, whose sum is no number of shots."""
    if table.origin.averaged:
        return True
    if table.origin.probabilities or max(values, default=0) <= 1:
        return False
    return any(value % 1 for value in values) or not all(map(_has_poisson_error, table.pairs))


def _has_poisson_error(pair: tuple[str, Any]) -> bool:
    """Whether a count has no +/- at all, or about the square root that a raw count has."""
    written = _WRITTEN_COUNT.fullmatch(pair[1]) if isinstance(pair[1], str) else None
    if not written or written["error"] is None:
        return True
    expected = math.sqrt(float(written["value"]))
    return abs(float(written["error"]) - expected) <= 1 + 0.25 * expected


def _with_shots(
    table: OutcomeTable, weights: np.ndarray, values: list[float], notes: list[str]
) -> Setting:
    name, origin, total = table.setting, table.origin, math.fsum(values)
    if not total:
        raise InputError(f"the setting {name} has no shots")
    # Probabilities are raw only if they are whole numbers of the shots, but for their rounding.
    digits = max(len(np.format_float_positional(value).partition(".")[2]) for value in values)
    shots = origin.shots if origin.shots and max(values) <= 1 else 1
    leeway = min(shots * 0.5 / 10**digits + 1e-6, 0.05) if shots > 1 else 0
    if np.abs(shots * weights - np.round(shots * weights)).max() > leeway and not origin.were_whole:
        notes.append(Doubt(f"{origin.place} has counts that are not whole; {NO_EVIDENCE}"))
    if are_averages(table, values):
        notes.append("the counts are averages or rates, so they give no standard errors")
        return Setting(weights, 0)
    if not origin.probabilities and not any(value % 1 for value in values):
        if origin.own_shots and origin.shots != total:
            raise InputError(
                f"the counts of {name} add up to {total:,.0f} of {origin.shots:,} shots, so either "
                "some outcomes were left out or some rounds were lost; if they were lost, "
                "remove the shots"
            )
        return Setting(weights.astype(np.int64), int(total))
    if abs(total - 1) > min(max(len(values) * 0.5 / 10**digits, 1e-6), 0.005):
        raise InputError(
            f"the values of {name} add up to {total:.6g}; they must each be a whole number of "
            "shots, or be probabilities that add up to 1"
        )
    return Setting(weights, origin.shots or 0)


class Register(NamedTuple):
    """The qubits of a run's Z and X tables, numbered as --qubits numbers them."""

    width: int
    changing: list[int]
    idle: list[int]  # each nearly always gives the same bit, as no qubit of a GHZ state does
    constant: list[int]  # those of them that do so in every shot

    def with_advice(self, cause: str, options: FileOptions, state: str = "") -> str:
        """`state` is the one that the changing qubits are nearest to, if it is not the usual."""
        way = {"qubits": joined(self.changing)} | ({"state": state} if state else {})
        idle = joined(self.idle[:8]) + (" and more" if self.idle[8:] else "")
        seldom = "never" if self.idle == self.constant else "hardly ever"
        subject = (
            f"the qubits {idle} {seldom} change"
            if self.idle[1:]
            else f"qubit {idle} {seldom} changes"
        )
        cause = "; ".join(filter(None, (cause, f"{subject} in Z or X")))
        return options.with_advice(cause, {"if the parties are the others": way})


def joined(qubits: Sequence[int]) -> str:
    return ",".join(map(str, qubits))


def register_of(tables: list[OutcomeTable], options: FileOptions) -> Register | None:
    """None if the outcomes are not all of one width, which the check of outcomes then explains."""
    z_and_x = [table for table in tables if table.is_z_or_x]
    if {table.setting[0] for table in z_and_x} != {"Z", "X"}:
        return None
    width, shares_of_ones = _width(z_and_x), []
    for table in z_and_x:
        outcomes = _written_out(table, width)
        if outcomes is None:
            return None
        step = -1 if order_of(table, options) == QISKIT else 1
        ones = [[LETTERS.get(bit, bit)[-1] == "1" for bit in each[::step]] for each in outcomes]
        try:
            counts = checked_counts(table)
        except InputError:
            return None
        if any(counts):
            shares_of_ones.append(np.average(ones, axis=0, weights=counts))
    if not shares_of_ones:
        return None
    lowest, highest = np.min(shares_of_ones, axis=0), np.max(shares_of_ones, axis=0)
    rarer = np.minimum(highest, 1 - lowest)  # the share of the bit that is the exception
    is_idle, is_constant = rarer <= _READOUT_ERROR, rarer < 0.1 / MAX_COUNT
    return Register(
        width, *(np.flatnonzero(each).tolist() for each in (~is_idle, is_idle, is_constant))
    )


def measured_registers(
    tables: list[OutcomeTable], register: Register, options: FileOptions
) -> list[int]:
    """The changing qubits, if all others are whole registers that nothing was written to.

    Qiskit adds a register for `measure_all`, beside the one that a circuit already has.
    """
    z_and_x = [table for table in tables if table.is_z_or_x]
    stated = options.parties or max(len(table.setting) for table in z_and_x)
    shapes = {tuple(map(len, outcome.split())) for table in z_and_x for outcome, _ in table.pairs}
    if sum(z_and_x[0].origin.registers) == register.width:  # a Result's outcomes have no spaces
        shapes = {table.origin.registers[::-1] for table in z_and_x}
    if len(shapes) != 1 or stated == register.width or len(register.changing) < 2:
        return []
    (lengths,) = shapes
    unwritten: list[int] = []
    start = 0
    for length in lengths[::-1] if options.bit_order == QISKIT else lengths:
        qubits = range(start, start + length)
        if length > 1 and set(qubits) <= set(register.constant):
            unwritten += qubits
        start += length
    return register.changing if unwritten and unwritten == register.idle else []


def only_these_qubits(
    tables: list[OutcomeTable], qubits: Sequence[int], options: FileOptions
) -> list[OutcomeTable]:
    """With the first of them as party A, and the counts summed over all other qubits."""
    width = _width([table for table in tables if table.is_z_or_x] or tables)
    return [_only_these(table, qubits, width, options) for table in tables]


def _only_these(
    table: OutcomeTable, qubits: Sequence[int], width: int, options: FileOptions
) -> OutcomeTable:
    from_the_right = order_of(table, options) == QISKIT
    if is_written_out(table.outcomes):
        width = len(table.outcomes[0])
    elif from_the_right:  # a number does not show its leading zeros
        width = max(width, max(qubits) + 1)
    outcomes = _written_out(table, width)
    if outcomes is None:
        raise InputError(f"in {table.setting}, --qubits needs outcomes with a bit for each qubit")
    if outcomes and max(qubits) >= width:
        raise InputError(f"there is no qubit {max(qubits)}; the outcomes have {width}, from 0")
    positions = [-1 - qubit for qubit in qubits[::-1]] if from_the_right else qubits

    def chosen(letters: str) -> str:
        return "".join(letters[position] for position in positions)

    check_distinct(table, outcomes)
    values = checked_counts(table)
    summed: dict[str, float] = collections.defaultdict(float)
    for outcome, value in zip(outcomes, values, strict=True):
        summed[chosen(outcome)] += value
    setting = chosen(table.setting) if len(table.setting) == width else table.setting
    origin = replace(table.origin, parties=len(qubits), averaged=are_averages(table, values))
    return OutcomeTable(table.run, setting, origin, list(summed.items()))


def _width(tables: list[OutcomeTable]) -> int:
    for table in tables:
        if is_written_out(table.outcomes):
            return len(table.outcomes[0])
    stated = [max(table.origin.parties or 0, len(table.setting)) for table in tables]
    numbers = [as_number(outcome) or 0 for table in tables for outcome in table.outcomes]
    return min(max([1, *stated, max(numbers, default=0).bit_length()]), MOST_QUBITS)


def _written_out(table: OutcomeTable, width: int) -> list[str] | None:
    outcomes = table.outcomes
    if is_written_out(outcomes):
        return outcomes if len(outcomes[0]) == width else None
    numbers = [as_number(outcome) for outcome in outcomes]
    could_be_bits = any(len(each) > 1 for each in outcomes) and set("".join(outcomes)) <= {"0", "1"}
    if could_be_bits or any(number is None or number >> width for number in numbers):
        return None
    return [f"{number:0{width}b}" for number in numbers]
