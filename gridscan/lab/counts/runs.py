"""From tables of counts to runs, and from those to error rates and their uncertainties."""

import collections
import math
from collections.abc import Iterable
from dataclasses import replace
from string import ascii_uppercase
from typing import Any, NamedTuple

import numpy as np

from gridscan._errors import InputError
from gridscan.lab.counts.outcomes import (
    Setting,
    as_number,
    count_parties,
    joined,
    measured_registers,
    only_these_qubits,
    read_setting,
    register_of,
)
from gridscan.lab.counts.records import OutcomeTable, Record, is_written_out, tables_from
from gridscan.lab.measured import (
    NEAR_HALF,
    OK,
    Doubt,
    Guess,
    Measurements,
    listed,
    one_after_another,
    pair_name,
    unique_name,
    with_three_bases,
)
from gridscan.lab.observations import doubt_processed
from gridscan.lab.options import QISKIT, FileOptions, Way
from gridscan.question.settings import NO_STATE

Y_RATES = {"YYX": "s5", "YXY": "s6", "XYY": "s7", "YY": "sY"}

TablesByRun = dict[str, list[OutcomeTable]]

MAX_RUNS = 1000
_SIGMAS = 5
_LARGEST_SHARE_IN_X = 0.3  # of one outcome: a GHZ state of three or more parties gives 1/4 at most


class CountedRun(NamedTuple):
    settings: dict[str, Setting]  # by their letters, the first party first
    parties: int
    bit_order: str
    read_as: str


def runs_in(records: Iterable[Record], options: FileOptions, notes: list[str]) -> TablesByRun:
    """By name, without what is more likely other data."""
    runs = collections.defaultdict(list)
    for table in tables_from(records):
        runs[table.run].append(table)
    z_and_x = {name: [table for table in own if table.is_z_or_x] for name, own in runs.items()}
    with_both = {name for name, own in z_and_x.items() if _has_both_settings(own)}
    spelled_out = {name for name, own in z_and_x.items() if any(t.setting[1:] for t in own)}

    kept: TablesByRun = {}
    for name, own in z_and_x.items():
        if name not in with_both | spelled_out and not any(map(_is_unmistakable, own)):
            continue  # a lone x or z with some numbers in it
        home = own[0].origin.home  # such as an ideal_z beside ZZZ and XXX
        lesser = name not in with_both or (home in spelled_out and name not in spelled_out)
        if home != name and home in with_both and lesser:
            places = ", ".join(table.origin.place for table in own[:12])
            notes.append(doubt_of_tables(f"{places} was not used", z_and_x[home], options))
        else:
            kept[unique_name(own[0].origin.run_as_spelled or name, kept)] = runs[name]
    return kept


def doubt_of_tables(cause: str, used: list[OutcomeTable], options: FileOptions) -> Doubt:
    """With the options that name the tables that were used."""
    paths = {}
    for table in sorted(used, key=lambda table: table.origin.rank, reverse=True):
        if table.is_z_or_x and table.origin.path is not None:
            paths[table.setting[0].lower()] = "/".join(table.origin.path)
    way = {name: paths.get(name) for name in "zx"}
    return Doubt(options.with_advice(cause, {"if that is right": way}))


def counted_run(tables: list[OutcomeTable], options: FileOptions, notes: list[str]) -> CountedRun:
    parties = count_parties([table for table in tables if table.is_z_or_x], options, notes)
    found = collections.defaultdict(list)
    for table in tables:
        found[table.setting if table.setting[1:] else table.setting * parties].append(table)
    wanted = _wanted_settings(list(found), parties, notes)

    settings, orders, read_as = {}, [], []
    for name in wanted:
        try:
            table = replace(_the_one(name, found[name], tables, options, notes), setting=name)
            others_were_measured = len(found) > len(wanted)
            setting, order = read_setting(table, options, others_were_measured, notes)
        except InputError as error:
            if name != "YY":
                raise
            notes.append(f"YY was not used: {error}")  # the two-basis rate stands without it
            continue
        settings[name[::-1] if order == QISKIT else name] = setting
        orders.append(order)
        shots = f"{setting.shots:,} shots" if setting.shots else "shots unknown"
        read_as.append(f"{name} from {table.origin.place} ({shots})")
        if table.origin.guessed_setting and table.is_z_or_x:
            cause = "only a letter in their names says which tables are of Z and of X"
            notes.append(doubt_of_tables(cause, tables, options))
        doubt_processed([table.origin.processed], notes)
    return CountedRun(settings, parties, orders[0], ", ".join(read_as))


def _has_both_settings(z_and_x: list[OutcomeTable]) -> bool:
    return len({table.setting[0] for table in z_and_x if table.pairs}) > 1


def _is_unmistakable(table: OutcomeTable) -> bool:
    if table.origin.is_matrix:
        return False
    return is_written_out(table.outcomes) or any(each.startswith("0X") for each in table.outcomes)


def _wanted_settings(found: list[str], parties: int, notes: list[str]) -> list[str]:
    wanted = ["Z" * parties, "X" * parties]
    if missing := [name for name in wanted if name not in found]:
        raise InputError(f"there are no counts for the setting {missing[0]}, only {listed(found)}")
    with_y = [name for name in Y_RATES if len(name) == parties]
    if set(with_y) <= set(found):
        wanted += with_y
    if unused := [name for name in found if name not in wanted]:
        notes.append(
            f"the settings {', '.join(unused[:8])} were not used; "
            "three bases need YY for two parties, or all of YYX, YXY and XYY for three"
        )
    return wanted


def _the_one(
    name: str,
    rivals: list[OutcomeTable],
    run: list[OutcomeTable],
    options: FileOptions,
    notes: list[str],
) -> OutcomeTable:
    first, *others = sorted(rivals, key=lambda table: table.origin.rank)
    for other in others:
        if dict(other.pairs) == dict(first.pairs):
            continue
        places = first.origin.place, other.origin.place
        if other.origin.rank == first.origin.rank:
            advice = "--column" if first.origin.path is None else "--z and --x"
            raise InputError(
                f"the setting {name} appears twice, as {places[0]} and as {places[1]}, with "
                f"different counts; put each in a run of its own, or choose with {advice}"
            )
        if other.origin.rank[0] != first.origin.rank[0]:
            used = f"for {name}, {places[0]} was used and not {places[1]}"
            notes.append(doubt_of_tables(used, run, options))
    return first


def measurements_from(runs: TablesByRun, options: FileOptions, notes: list[str]) -> Measurements:
    if not runs:
        raise InputError("no outcome has every party in Z, like HHV, or in X, like DDA or ++-")
    if len(runs) > MAX_RUNS:
        raise InputError(f"it has {len(runs):,} sets of counts; the limit is {MAX_RUNS:,}")
    found = one_after_another([_read_run(tables, options, notes) for tables in runs.values()])
    if len(runs) == 1 and found.failed[0]:
        raise InputError(found.status[0])
    keys = np.array(list(runs), object)
    found.status = np.where(found.failed, keys + ": " + found.status, OK)
    found.labels = {"key": keys} if any(runs) else {}
    return found


def _read_run(tables: list[OutcomeTable], options: FileOptions, notes: list[str]) -> Measurements:
    """One that fails has as much as was found before that."""
    rates, details, patterns = {"s1": math.nan}, {"parties": 0}, np.array([math.nan])
    register, qubits, status, read_as = None, options.qubits or (), OK, ""
    remedies = _numbers_of_parties(tables)
    try:
        tables, qubits = _of_the_parties(tables, options, notes)
        register = register_of(tables, options)
        as_measured = counted_run(tables, options, notes)
        run = _in_standard_form(as_measured, options.state)
        read_as = f"{run.read_as}, with the qubits {joined(qubits)}" if qubits else run.read_as
        rates, details, patterns = _estimate(run)
        _check_labels(run)
        _check_spread_in_x(run)
        state = _nearest_state(as_measured)
        # No GHZ state has an idle qubit, so then a state alone would only give a useless reading.
        has_idle = register and register.idle and register.changing and not qubits
        remedies = {} if has_idle else {f"if it is {_spelled(state)}": {"state": state}}
        _check_ranges(rates)
        if register and len(register.constant) == register.width:
            raise InputError("every shot in Z and in X has one outcome, which no state gives")
    except InputError as error:
        status = options.with_advice(str(error), remedies)

    if register and register.idle and register.changing and not qubits:
        state = _other_state_of(register.changing, tables, options)
        if status == OK:
            notes.append(Doubt(register.with_advice("", options, state)))
        else:
            status = register.with_advice(status, options, state)
    columns, others = ({n: np.array([v]) for n, v in each.items()} for each in (rates, details))
    if status == OK and not all(fits[0] for _, fits in with_three_bases(columns)):
        cause = NO_STATE if "s5" in rates else "no state has this sY together with s1 and Q_AB"
        notes.append(f"no three-basis rate: {cause}, which shot noise alone can cause")
    statuses = np.array([status], object)
    return Measurements({}, columns, statuses, others, patterns[np.newaxis], notes, [read_as])


def _other_state_of(qubits: list[int], tables: list[OutcomeTable], options: FileOptions) -> str:
    """The state that these qubits alone are nearest to, unless that needs no option."""
    try:
        own = only_these_qubits(tables, qubits, options)
        state = _nearest_state(counted_run(own, replace(options, parties=None, trial=None), []))
    except InputError:
        return ""
    return "" if state == "0" * len(qubits) + "+" and not options.state else state


def _numbers_of_parties(tables: list[OutcomeTable]) -> dict[str, Way]:
    """What may settle outcomes that lack their leading zeros, or are numbers."""
    outcomes = [each for table in tables if table.is_z_or_x for each in table.outcomes]
    if is_written_out(outcomes) or not outcomes:
        return {}
    are_bits = not "".join(outcomes).strip("01")
    widths = (len(each) if are_bits else (as_number(each) or 0).bit_length() for each in outcomes)
    parties = max(widths)
    return {f"if there are {parties} parties": {"parties": parties}}


def _of_the_parties(
    tables: list[OutcomeTable], options: FileOptions, notes: list[str]
) -> tuple[list[OutcomeTable], tuple[int, ...]]:
    """The tables with only the parties' qubits, and those if they are not all."""
    qubits = options.qubits or ()
    if not qubits and (register := register_of(tables, options)):
        qubits = tuple(measured_registers(tables, register, options))
        if qubits:
            notes.append(Guess("a whole register was never written to, and was left out"))
    return (only_these_qubits(tables, qubits, options) if qubits else tables), qubits


def _in_standard_form(run: CountedRun, state: str | None) -> CountedRun:
    """The counts that |0..0> + |1..1> would give, after local flips of bits and of the sign."""
    if not state:
        return run
    if len(bits := state.rstrip("+-")) != run.parties:
        raise InputError(f"the state {state} is for {len(bits)} parties, not these {run.parties}")
    flips, settings = bits[::-1] if run.bit_order == QISKIT else bits, {}
    for name, (weights, shots) in run.settings.items():
        mask = sum(1 << i for i, basis in enumerate(name) if flips[i] == "1" and basis != "X")
        mask ^= state.endswith("-") and name[0] != "Z"
        settings[name] = Setting(weights[np.arange(len(weights)) ^ mask], shots)
    return run._replace(settings=settings)


def _odd(setting: Setting, mask: int, parity: int = 1) -> float:
    """The share of shots in which the parties in `mask` have this parity."""
    chosen = np.bitwise_count(np.arange(len(setting.weights)) & mask) % 2 == parity
    return setting.weights[chosen].sum().item() / setting.weights.sum().item()


def _estimate(run: CountedRun) -> tuple[dict[str, float], dict[str, Any], np.ndarray]:
    parties, everyone = run.parties, 2**run.parties - 1
    z, x = run.settings["Z" * parties], run.settings["X" * parties]
    differ = [[_odd(z, 1 << i ^ 1 << j) for j in range(parties)] for i in range(parties)]
    pairs = [(0, other) for other in range(1, parties)] + ([(1, 2)] if parties == 3 else [])
    found = {"s1": (_odd(x, everyone), x)}
    found |= {pair_name(i, j, parties): (differ[i][j], z) for i, j in pairs}
    for letters, name in Y_RATES.items():
        if y := run.settings.get(letters):  # the GHZ state gives odd parity here
            found[name] = (_odd(y, everyone, parity=0), y)

    details: dict[str, Any] = {"parties": parties, "bit_order": run.bit_order}
    details |= {name: each.shots for name, each in (("z_shots", z), ("x_shots", x)) if each.shots}
    for name, (rate, setting) in found.items():
        if setting.shots:
            details[f"{name}_stderr"] = _standard_error(rate, setting.shots)
    details["best_reference"] = ascii_uppercase[min(range(parties), key=lambda i: max(differ[i]))]
    # An outcome in which the first party has 0 and its complement are the same pattern.
    patterns = (z.weights + z.weights[::-1])[::2] / z.weights.sum()
    return {name: rate for name, (rate, _) in found.items()}, details, patterns


def _standard_error(rate: float, shots: int) -> float:
    """Binomial; with no errors seen, where that would be zero, the one-sigma Wilson bound."""
    return math.sqrt(rate * (1 - rate) / shots) or 1 / (shots + 1)


def _check_labels(run: CountedRun) -> None:
    """In a GHZ state the parties agree in Z. In X and Y only their parity is fixed."""
    z_name = "Z" * run.parties
    agree = {n: (each[0] + each[-1]) / each.sum() for n, (each, _) in run.settings.items()}
    for name, setting in run.settings.items():
        variance = sum(1 / each.shots for each in (setting, run.settings[z_name]) if each.shots)
        noise = _SIGMAS * 0.5 * math.sqrt(variance)
        if run.parties > 2 and agree[name] > max(agree[z_name], 0.25) + max(noise, 0.15):
            raise InputError(
                f"the settings look mislabelled or swapped: all parties agree in {agree[name]:.0%} "
                f"of the {name if 'Y' not in name else 'Y-setting'} shots but only "
                f"{agree[z_name]:.0%} of the {z_name} shots, and a GHZ state agrees in {z_name}"
            )


def _check_spread_in_x(run: CountedRun) -> None:
    """With three or more parties, a GHZ state spreads its X shots over at least four outcomes."""
    weights, shots = run.settings["X" * run.parties]
    shares = weights / weights.sum()
    noise = _SIGMAS * 0.5 / math.sqrt(shots) if shots else 0
    if run.parties > 2 and np.minimum(shares, shares[::-1]).max() > _LARGEST_SHARE_IN_X + noise:
        raise InputError(
            "the table that was taken for X looks like counts in Z, since one outcome and its "
            "opposite hold most of its shots; check the labels of the settings"
        )


def _check_ranges(rates: dict[str, float]) -> None:
    for name, rate in rates.items():
        if rate >= NEAR_HALF and name not in Y_RATES.values():
            raise InputError(
                f"{name} = {rate:.4f} is above 1/2, so these are not counts of the state assumed"
            )


def _nearest_state(run: CountedRun) -> str:
    """As --state takes it, with the bits in the order of the file's outcomes."""
    z, x = run.settings["Z" * run.parties], run.settings["X" * run.parties]
    flips = [_odd(z, 1 ^ 1 << party) > 0.5 for party in range(run.parties)]
    ordered = flips[::-1] if run.bit_order == QISKIT else flips
    forms = ["".join("01"[flip ^ other] for flip in ordered) for other in (False, True)]
    sign = "-" if _odd(x, 2**run.parties - 1) > 0.5 else "+"
    return min(forms, key=lambda bits: (bits.count("1"), bits)) + sign


def _spelled(state: str) -> str:
    return f"|{state[:-1]}> {state[-1]} |{state[:-1].translate(str.maketrans('01', '10'))}>"
