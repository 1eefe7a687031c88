"""Telling raw observations from numbers that were derived from them, and so cannot show a key."""

import re
from collections.abc import Iterable, Mapping, Sequence
from enum import IntEnum, auto

import numpy as np

from gridscan._errors import InputError
from gridscan.lab.measured import Doubt
from gridscan.lab.options import FileOptions, column_option

NO_EVIDENCE = "mitigated or subtracted values cannot show a key, so give the raw counts"

_PROCESSED = re.compile(
    # "mitigated" or "corrected", unless it is denied, as in "unmitigated" or "not corrected".
    r"(?<!un)(?<!no.)(?<!no[nt].)(?<!without.)(?<!before.)"
    r"(mitigat|subtract|corrected|compensated|deconvol|unfolded|denois|quasi.?(prob|dist))"
    # "without accidentals" or "background removed".
    r"|(without|no|minus).?(accidental|background|dark)|(accidental|background).?(free|remov|corr)"
)
# Harmless in the label of an error rate, but not in the name of counts.
_NOT_COUNTED = re.compile(
    r"(?<![a-z])(net|corr|minus|ideal|noiseless|theor[a-z]+|fitted|adjusted|cleaned|calibrated"
    r"|(re)?scaled|(post)?processed|post.?selected|bg.?sub|mit|mthree|rem|zne)(?![a-z])"
)
_AVERAGE = r"(grand\W*|sub)?totals?|sum|mean|average|avg|median"
_SPREAD = r"(st|std|standard)[\W_]*(dev[a-z]*|err[a-z]*)|std|uncertaint[a-z]+|variance|^(±|\+/?-)"
_STATISTIC = re.compile(rf"(.*/)?({_AVERAGE}|{_SPREAD}|sem)\W*")
# These could name a run too, so they are left out only beside one of the above.
_PERHAPS_A_STATISTIC = re.compile(
    r"(.*/)?(min(imum)?|max(imum)?|count|err(or)?\W?(bar)?s?|s\.?[de]|1?\W?(sigma|\u03c3)|var|rms"
    r"|delta|\u03b4|diff(erence)?|range|spread|iqr|[0-9% ]*(ci|confidence.*)"
    r"|.*abweichung|.cart.type)\W*"
)
_OF_REMARKS = re.compile("status|result|(note|comment|remark)s?")  # where "error" is no statistic
_MENTIONS_A_SPREAD = re.compile(rf"(?<![a-z])({_SPREAD})(?![a-z])")
_NO_DIGITS = str.maketrans("", "", "0123456789")


class _Label(IntEnum):
    """What the label of a row says that the row is."""

    RUN = auto()
    AVERAGE = auto()  # "mean" or "total"
    SPREAD = auto()  # "std" or "variance"
    PERHAPS_A_STATISTIC = auto()  # "max" or "error"
    QUARTILE = auto()  # "25%", which is a setting unless other rows are statistics
    MENTIONS_A_SPREAD = auto()  # among other words, as in "run with low variance"


def says_processed(names: Iterable[str], *, of_counts: bool = True) -> str:
    """The first of the names that says so, if any."""
    for name in names:
        text = name[:1000].casefold()
        if _PROCESSED.search(text) or (of_counts and _NOT_COUNTED.search(text)):
            return name
    return ""


def doubt_processed(names: Iterable[str], notes: list[str], *, of_counts: bool = True) -> None:
    if name := says_processed(names, of_counts=of_counts):
        notes.append(Doubt(f"{name[:80]!r} says that the data were processed; {NO_EVIDENCE}"))


def doubt_titles(titles: Sequence[str], notes: list[str]) -> None:
    """Of those above a table of error rates."""
    doubt_processed(titles, notes, of_counts=False)
    for title in titles:
        if _kind_of(title) == _Label.SPREAD:
            notes.append(Doubt(f"what stands below {title[:40]!r} may be statistics and not runs"))


def mentions_a_spread(text: str) -> bool:
    return bool(_MENTIONS_A_SPREAD.search(text[:1000].casefold()))


def runs_among(
    numbers: np.ndarray,
    labels: Mapping[int, np.ndarray],
    titles: Sequence[str],
    options: FileOptions,
    notes: list[str],
    *,
    row_is: str = "run",
) -> np.ndarray:
    """Which of the numbered rows are runs or slices, and not statistics, by their `labels`."""
    is_run, is_average = np.ones(len(numbers), bool), np.zeros(len(numbers), bool)
    for position, cells in labels.items():
        # A long column has only a few different labels once its digits are gone.
        stems = set("\n".join(cells).translate(_NO_DIGITS).split("\n"))
        doubt_processed(sorted(stems), notes, of_counts=False)
        if not {"True", "true", "yes"}.isdisjoint(stems):  # a flag, which its header explains
            doubt_processed([titles[position]], notes, of_counts=False)
        harmless = [_Label.RUN, _Label.QUARTILE]
        if _OF_REMARKS.fullmatch(titles[position].casefold()):
            harmless += [_Label.AVERAGE, _Label.PERHAPS_A_STATISTIC]
        if all(_kind_of(stem) in harmless for stem in stems):
            continue
        kinds = np.array(list(map(_kind_of, cells)))
        is_average |= kinds == _Label.AVERAGE
        doubted = np.isin(kinds, [_Label.PERHAPS_A_STATISTIC, _Label.MENTIONS_A_SPREAD])
        if np.isin(kinds, [_Label.AVERAGE, _Label.SPREAD]).any():
            is_run &= np.isin(kinds, [_Label.RUN, _Label.MENTIONS_A_SPREAD])
        for index in np.flatnonzero(doubted & is_run)[:1]:
            label = f"row {numbers[index]}, {cells[index][:40]!r}"
            cause = f"{label}, may be a statistic and not a {row_is}"
            way = column_option("run", titles, position)
            notes.append(Doubt(options.with_advice(cause, {f"if every row is a {row_is}": way})))

    # With no runs in the table, their mean stands for them.
    if not is_run.any() and row_is == "run":
        is_run = is_average
    if not is_run.any():
        raise InputError(f"its rows are statistics, such as standard deviations, and not {row_is}s")
    if not is_run.all():
        rows = ", ".join(map(str, numbers[~is_run][:12]))
        notes.append(
            f"a row of totals or statistics is no {row_is}, so these were left out: {rows}"
        )
    return is_run


def _kind_of(label: str) -> _Label:
    text = label[:200].casefold()
    if statistic := _STATISTIC.fullmatch(text):
        return _Label.AVERAGE if re.fullmatch(_AVERAGE, statistic[2]) else _Label.SPREAD
    if _PERHAPS_A_STATISTIC.fullmatch(text):
        return _Label.PERHAPS_A_STATISTIC
    if text in ("25%", "50%", "75%"):
        return _Label.QUARTILE
    return _Label.MENTIONS_A_SPREAD if mentions_a_spread(text) else _Label.RUN


def row_of_spreads(rates: np.ndarray) -> int | None:
    """One of the last rows that is the standard deviation of the first, whatever it is called."""
    for row in range(max(len(rates) - 4, 2), len(rates)):
        for count in range(max(row - 3, 2), row + 1):
            # Any rows between must be averages, which lie among the runs.
            if (rates[row] < rates[:2]).all() and (rates[count:row] >= rates[:count].min(0)).all():
                # Of a sample, of a population, and of their mean.
                scales = np.sqrt(np.array([[1], [(count - 1) / count], [1 / count]]))
                spreads = scales * rates[:count].std(axis=0, ddof=1)
                if np.isclose(rates[row], spreads, rtol=0.02, atol=0).all(axis=1).any():
                    return row
    return None
