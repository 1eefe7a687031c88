"""Registers that hold more qubits than there are parties."""

import collections
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from gridscan._errors import InputError
from gridscan.measurements.counts.outcomes import (
    are_averages,
    as_number,
    check_distinct,
    checked_counts,
    order_of,
)
from gridscan.measurements.counts.records import LETTERS, Table, is_written_out
from gridscan.measurements.options import MOST_QUBITS, QISKIT, Options


class Register(NamedTuple):
    """The qubits of a run's Z and X tables, numbered as --qubits numbers them."""

    width: int
    changing: list[int]
    idle: list[int]  # each gives the same bit in every shot, as no qubit of a GHZ state does

    def with_advice(self, cause: str, options: Options) -> str:
        way = {"qubits": joined(self.changing)}
        idle = joined(self.idle[:8]) + (" and more" if self.idle[8:] else "")
        subject = (
            f"the qubits {idle} never change" if self.idle[1:] else f"qubit {idle} never changes"
        )
        cause = "; ".join(filter(None, (cause, f"{subject} in Z or X")))
        return options.with_advice(cause, {"if the parties are the others": way})


def joined(qubits: Sequence[int]) -> str:
    return ",".join(map(str, qubits))


def register_of(tables: list[Table], options: Options) -> Register | None:
    """None if the outcomes are not all of one width, which the check of outcomes then explains."""
    z_and_x = [table for table in tables if table.is_z_or_x]
    width, seen = _width(z_and_x), set()
    for table in z_and_x:
        outcomes = _written_out(table, width)
        if outcomes is None:
            return None
        step = -1 if order_of(table, options) == QISKIT else 1
        for outcome, (_, count) in zip(outcomes, table.pairs, strict=True):
            if count not in (0, "0"):
                seen.add("".join(LETTERS.get(each, each)[-1] for each in outcome[::step]))
    if not seen or {table.setting[0] for table in z_and_x} != {"Z", "X"}:
        return None
    changes = [len(set(bits)) > 1 for bits in zip(*seen, strict=True)]
    changing = [qubit for qubit in range(width) if changes[qubit]]
    return Register(width, changing, [qubit for qubit in range(width) if not changes[qubit]])


def measured_registers(tables: list[Table], register: Register, options: Options) -> list[int]:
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
        if length > 1 and set(qubits) <= set(register.idle):
            unwritten += qubits
        start += length
    return register.changing if unwritten and unwritten == register.idle else []


def only_these_qubits(tables: list[Table], qubits: Sequence[int], options: Options) -> list[Table]:
    """With the first of them as party A, and the counts summed over all other qubits."""
    width = _width([table for table in tables if table.is_z_or_x] or tables)
    return [_only_these(table, qubits, width, options) for table in tables]


def _only_these(table: Table, qubits: Sequence[int], width: int, options: Options) -> Table:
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
    return Table(table.run, setting, origin, list(summed.items()))


def _width(tables: list[Table]) -> int:
    for table in tables:
        if is_written_out(table.outcomes):
            return len(table.outcomes[0])
    stated = [max(table.origin.parties or 0, len(table.setting)) for table in tables]
    numbers = [as_number(outcome) or 0 for table in tables for outcome in table.outcomes]
    return min(max([1, *stated, max(numbers, default=0).bit_length()]), MOST_QUBITS)


def _written_out(table: Table, width: int) -> list[str] | None:
    outcomes = table.outcomes
    if is_written_out(outcomes):
        return outcomes if len(outcomes[0]) == width else None
    numbers = [as_number(outcome) for outcome in outcomes]
    could_be_bits = any(len(each) > 1 for each in outcomes) and set("".join(outcomes)) <= {"0", "1"}
    if could_be_bits or any(number is None or number >> width for number in numbers):
        return None
    return [f"{number:0{width}b}" for number in numbers]
