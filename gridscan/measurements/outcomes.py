"""From one run's tables of outcomes, however they are written, to counts by party."""

import collections
import math
import re
import unicodedata
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gridscan._errors import InputError
from gridscan.measurements.records import LEFT_TO_RIGHT, QISKIT, Options, listed
from gridscan.question.settings import MAX_PARTIES

MAX_COUNT = 10**12
Y_RATES = {"YYX": "s5", "YXY": "s6", "XYY": "s7", "YY": "sY"}
# The basis and the bit of each polarisation.
LETTERS = {"H": "Z0", "V": "Z1", "D": "X0", "A": "X1", "+": "X0", "-": "X1", "R": "Y0", "L": "Y1"}
_DECORATION = re.compile(r"[\s_,'|<>()\[\]\u27e8\u27e9\u3008\u3009]")


@dataclass(frozen=True)
class Table:
    """The outcomes of one setting, as they were found."""

    run: str
    setting: str  # one letter, or a letter for each party in the order of the outcomes
    pairs: list[tuple[str, Any]]
    place: str = ""  # where in the file
    rank: tuple[int, ...] = ()  # of two for one setting, the lower is taken
    shots: int | None = None
    own_shots: bool = False  # whether `shots` is of this table alone
    parties: int | None = None  # what the file says nearby
    probabilities: bool = False  # by its name
    home: str | None = None  # the run that it would be in, but for the words beside its setting
    projections: bool = False  # each outcome was measured by itself, and may have been left out


class Setting(NamedTuple):
    weights: np.ndarray  # counts or probabilities; bit i of the index is the outcome of party i+1
    shots: int  # 0 if unknown


class CountedRun(NamedTuple):
    settings: dict[str, Setting]  # by their letters, the first party first
    parties: int
    bit_order: str


def cleaned(outcome: str) -> str:
    plain = unicodedata.normalize("NFKC", outcome).replace("\u2212", "-").replace("\u2013", "-")
    return _DECORATION.sub("", plain).upper()


def is_lettered(outcome: str) -> bool:
    """Whether a cleaned outcome is the polarisations of several parties, like HHV."""
    return len(outcome) > 1 and set(outcome) <= LETTERS.keys()


def by_setting(run: str, pairs: list[tuple[str, Any]], place: str = "") -> list[Table]:
    """The tables of outcomes in letters, each of which names its own setting."""
    settings = collections.defaultdict(list)
    for outcome, count in pairs:
        settings["".join(LETTERS[letter][0] for letter in cleaned(outcome))].append(
            (outcome, count)
        )
    return [Table(run, name, each, place, projections=True) for name, each in settings.items()]


def _is_main(setting: str) -> bool:
    return set(setting) in ({"Z"}, {"X"})


def _is_unmistakable(table: Table) -> bool:
    outcomes = [cleaned(outcome) for outcome, _ in table.pairs]
    return _is_written_out(outcomes) or any(outcome.startswith("0X") for outcome in outcomes)


def runs_in(tables: list[Table], notes: list[str]) -> dict[str, list[Table]]:
    """By name, without what is more likely other data."""
    runs = collections.defaultdict(list)
    for table in tables:
        runs[table.run].append(table)
    main = {name: [each for each in own if _is_main(each.setting)] for name, own in runs.items()}
    whole = {n for n, own in main.items() if len({t.setting[0] for t in own if t.pairs}) > 1}
    in_full = {name for name, own in main.items() if any(table.setting[1:] for table in own)}
    kept = {}
    for name, own in main.items():
        if name not in whole and name not in in_full and not any(map(_is_unmistakable, own)):
            continue  # a lone x or z with some numbers in it
        home = own[0].home  # such as an ideal_z beside ZZZ and XXX
        lesser = name not in whole or (home in in_full and name not in in_full)
        if home != name and home in whole and lesser:
            notes.append(f"{listed([table.place for table in own])} was not used")
        else:
            kept[name] = runs[name]
    return kept


def run_from(tables: list[Table], options: Options, notes: list[str]) -> CountedRun:
    parties = _parties([table for table in tables if _is_main(table.setting)], options, notes)
    found = collections.defaultdict(list)
    for table in tables:
        found[table.setting * (1 if table.setting[1:] else parties)].append(table)
    wanted = ["Z" * parties, "X" * parties]
    if missing := [name for name in wanted if name not in found]:
        raise InputError(
            f"there are no counts for the setting {missing[0]}, only {listed([*found])}"
        )
    with_y = [name for name in Y_RATES if len(name) == parties]
    wanted += with_y if set(with_y) <= found.keys() else []
    if unused := [name for name in found if name not in wanted]:
        notes.append(
            f"the settings {', '.join(unused[:8])} were not used; "
            "three bases need YY for two parties, or all of YYX, YXY and XYY for three"
        )
    settings, orders = {}, []
    for name in wanted:
        try:
            table = replace(_the_one(name, found[name], notes), setting=name)
            outcomes, order = _bits(table, options.bit_order)
            if table.projections:
                _check_measured(name, outcomes, bool(unused), notes)
            step = -1 if order == QISKIT else 1
            settings[name[::step]] = _weights(table, [int(bits[::-step], 2) for bits in outcomes])
            orders.append(order)
        except InputError as error:
            if name != "YY":
                raise
            notes.append(f"YY was not used: {error}")  # the two-basis rate stands without it
    return CountedRun(settings, parties, orders[0])


def _the_one(name: str, tables: list[Table], notes: list[str]) -> Table:
    first, *others = sorted(tables, key=lambda table: table.rank)
    for other in others:
        if other.rank[0] != first.rank[0]:
            notes.append(f"for {name}, {first.place!r} was used and not {other.place!r}")
        elif other.rank == first.rank and dict(other.pairs) != dict(first.pairs):
            raise InputError(
                f"the setting {name} appears twice, as {first.place!r} and as {other.place!r}, "
                "with different counts; remove one, or put each in a run of its own"
            )
    return first


def _is_written_out(outcomes: list[str]) -> bool:
    """Whether they have a character for each party."""
    one_length = len(set(map(len, outcomes))) == 1 and len(outcomes[0]) > 1
    characters = set("".join(outcomes))
    return one_length and (characters <= {"0", "1"} or characters <= LETTERS.keys())


def _parties(main: list[Table], options: Options, notes: list[str]) -> int:
    outcomes = [[cleaned(outcome) for outcome, _ in table.pairs] for table in main]
    lengths = {len(table.setting) for table in main if table.setting[1:]}
    lengths = lengths or {len(each[0]) for each in outcomes if _is_written_out(each)}
    if len(lengths) > 1:
        raise InputError(
            f"the Z and X settings disagree on the number of parties: {sorted(lengths)}"
        )
    if lengths and options.parties not in (None, *lengths):
        raise InputError(
            f"the counts are for {max(lengths)} parties, not the {options.parties} given"
        )
    stated = (table.parties for table in main if table.parties)
    if not (parties := max(lengths, default=options.parties) or next(stated, None)):
        # Every party of a GHZ state gives 1 now and then, in both settings.
        widths = {
            max((_number(each) or 0 for each in row), default=0).bit_length() for row in outcomes
        }
        if len(widths) > 1:
            raise InputError(
                f"the outcomes could be for {min(widths)} or {max(widths)} parties; pass --parties"
            )
        parties = max(widths)
        notes.append(f"the largest outcomes have {parties} bits, so that many parties were assumed")
    if not 2 <= parties <= MAX_PARTIES:
        raise InputError(f"counts must be for 2 to {MAX_PARTIES} parties, not {parties}")
    return parties


def _number(outcome: str) -> int | None:
    """Hexadecimal, binary after 0b, or decimal."""
    written = re.fullmatch("0X[0-9A-F]{1,40}|0B[01]{1,160}|0|[1-9][0-9]{0,40}", outcome)
    return int(outcome, 0) if written else None


def _bits(table: Table, bit_order: str) -> tuple[list[str], str]:
    """Each outcome with a bit for each party, in the order of the file; and that order."""
    name, outcomes = table.setting, [cleaned(outcome) for outcome, _ in table.pairs]
    if outcomes and set("".join(outcomes)) <= LETTERS.keys():
        return [_from_letters(name, outcome) for outcome in outcomes], LEFT_TO_RIGHT
    if all(len(outcome) == len(name) and not outcome.strip("01") for outcome in outcomes):
        return outcomes, bit_order
    readings = [[_number(prefix + each) for each in outcomes] for prefix in ("", "0B")]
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
    return [f"{number:0{len(name)}b}" for number in fitting[0]], bit_order


def _from_letters(setting: str, outcome: str) -> str:
    """Behind a wave plate, the detectors of any basis may be called H and V."""
    bases = [LETTERS[letter][0] for letter in outcome]
    if len(bases) != len(setting) or any(
        b not in (s, "Z") for b, s in zip(bases, setting, strict=True)
    ):
        raise InputError(f"{outcome[:40]!r} is not an outcome of the setting {setting}")
    return "".join(LETTERS[letter][1] for letter in outcome)


def _check_measured(name: str, outcomes: list[str], tomography: bool, notes: list[str]) -> None:
    """An error that nobody looked for must not count as one that never happened."""
    if (absent := 2 ** len(name) - len(set(outcomes))) == 0:
        return
    flipped = {
        bits.translate(str.maketrans("01", "10")) if bits[0] == "1" else bits for bits in outcomes
    }
    kinds = flipped if name[0] == "Z" else {str(bits.count("1") % 2) for bits in outcomes}
    lack = f"{absent} of the {2 ** len(name)} outcomes of {name} are not listed"
    if tomography or len(kinds) < 2:
        raise InputError(
            f"{lack}, so they were either never seen or never measured; if never seen, list them "
            "with a count of 0"
        )
    notes.append(f"{lack}, and were taken as never seen")


def _weights(table: Table, indices: list[int]) -> Setting:
    name, values = table.setting, [_value(table, outcome, count) for outcome, count in table.pairs]
    if repeated := [index for index, times in collections.Counter(indices).items() if times > 1]:
        raise InputError(
            f"in {name}, the outcome {table.pairs[indices.index(repeated[0])][0]!r} appears twice"
        )
    weights = np.zeros(2 ** len(name))
    weights[indices] = values
    if not (total := math.fsum(values)):
        raise InputError(f"the setting {name} has no shots")
    if not table.probabilities and not any(value % 1 for value in values):
        if table.own_shots and table.shots != total:
            raise InputError(
                f"the counts of {name} add up to {total:,.0f} of {table.shots:,} shots, so either "
                "some outcomes were left out or some rounds were lost; if they were lost, "
                "remove the shots"
            )
        return Setting(weights.astype(np.int64), int(total))
    digits = max(len(np.format_float_positional(value).partition(".")[2]) for value in values)
    if abs(total - 1) > min(max(len(values) * 0.5 / 10**digits, 1e-6), 0.005):
        raise InputError(
            f"the values of {name} add up to {total:.6g}; they must each be a whole number of "
            "shots, or be probabilities that add up to 1"
        )
    return Setting(weights, table.shots or 0)


def _value(table: Table, outcome: str, count: Any) -> float:
    if isinstance(count, str) and re.fullmatch(r"\s*([0-9]{1,15}|[01]?\.[0-9]{1,30})\s*", count):
        count = float(count)
    is_number = (
        isinstance(count, int | float | np.integer | np.floating) and type(count) is not bool
    )
    if not is_number or not 0 <= count <= MAX_COUNT:
        raise InputError(
            f"in {table.setting}, the count of {outcome[:40]} is {str(count)[:40]!r}; a count is a "
            f"whole number of shots from 0 to {MAX_COUNT:.0e}, or a probability"
        )
    return float(count)
