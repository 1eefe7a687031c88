"""Which tables make a run, and which of a run's tables are used."""

import collections
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from gridscan._errors import InputError
from gridscan.measurements.counts.outcomes import Setting, count_parties, read_setting
from gridscan.measurements.counts.records import Record, Table, is_written_out, tables_from
from gridscan.measurements.measured import Doubt, listed, unique_name
from gridscan.measurements.observations import doubt_processed
from gridscan.measurements.options import QISKIT, Options

Y_RATES = {"YYX": "s5", "YXY": "s6", "XYY": "s7", "YY": "sY"}

TablesByRun = dict[str, list[Table]]


class CountedRun(NamedTuple):
    settings: dict[str, Setting]  # by their letters, the first party first
    parties: int
    bit_order: str
    read_as: str


def runs_in(records: Iterable[Record], options: Options, notes: list[str]) -> TablesByRun:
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


def doubt_of_tables(cause: str, used: list[Table], options: Options) -> Doubt:
    """With the options that name the tables that were used."""
    paths = {}
    for table in sorted(used, key=lambda table: table.origin.rank, reverse=True):
        if table.is_z_or_x and table.origin.path is not None:
            paths[table.setting[0].lower()] = "/".join(table.origin.path)
    way = {name: paths.get(name) for name in "zx"}
    return Doubt(options.with_advice(cause, {"if that is right": way}))


def counted_run(tables: list[Table], options: Options, notes: list[str]) -> CountedRun:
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
        doubt_processed(table.origin.processed, notes)
    return CountedRun(settings, parties, orders[0], ", ".join(read_as))


def _has_both_settings(z_and_x: list[Table]) -> bool:
    return len({table.setting[0] for table in z_and_x if table.pairs}) > 1


def _is_unmistakable(table: Table) -> bool:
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
    name: str, rivals: list[Table], run: list[Table], options: Options, notes: list[str]
) -> Table:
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
