"""Columns that were not used, though they look like error rates."""

import re
from collections.abc import Iterable

import numpy as np

from gridscan._errors import InputError
from gridscan.measurements.formats.cells import has_numbers, numbers_in
from gridscan.measurements.measured import NEAR_HALF, Doubt, Guess, listed
from gridscan.measurements.options import Options, Way, column_option, is_a_rate
from gridscan.measurements.rates.headers import Header, name_of
from gridscan.measurements.titles import Rate, is_an_uncertainty, rate_named, without_unit

_LIKE_A_RATE = re.compile(".*(qber|err).*|ber.{0,3}|q(?!u).*|[es]([0-9]+|[xyz]|z?a[b-l]|z?bc)")


def account_for_other_columns(
    header: Header, texts: list[np.ndarray], options: Options, notes: list[str]
) -> None:
    """Refuse the notation of decoy states, and note any other second reading."""
    columns = [column for column in header.others if has_numbers(texts[column])]
    unsettled = {rate: at for rate, at in header.columns.items() if at not in header.roles}
    candidates = [at for at in columns if _could_be_rates(header, texts, at)]
    _refuse_gains(header, unsettled, candidates, options)

    settled = {at for at, rate in header.roles.items() if is_a_rate(rate)}
    uncertainties, doubted = [], []
    for column in columns:
        title = header.titles[column]
        twins = _like(title, header, header.columns.values())
        titled_like_a_rate = _LIKE_A_RATE.fullmatch(without_unit(title))
        if not twins and not titled_like_a_rate:
            continue
        displaced = rate_named(title) is not None  # by --column
        if displaced or not unsettled or (twins and settled.issuperset(twins)):
            continue
        is_an_error_bar = any(is_an_uncertainty(title, of=header.titles[at]) for at in twins)
        if not is_an_error_bar and _could_be_rates(header, texts, column):
            doubted.append(column)
        elif titled_like_a_rate:
            uncertainties.append(column)

    for kind, found in ((Doubt, doubted), (Guess, uncertainties)):
        if found:
            cause = (
                "these look like error rates but were not used: "
                f"{listed([header.titles[at] for at in found])}; --column can name their rates"
            )
            ways = {"to leave them out": column_option("ignore", header.titles, *found)}
            notes.append(kind(options.with_advice(cause, ways) if kind is Doubt else cause))


def _like(title: str, header: Header, used: Iterable[int]) -> list[int]:
    """The used columns whose titles this one repeats, as `QX corrected` does that of `QX`."""
    name = without_unit(title)
    names = {column: without_unit(header.titles[column]) for column in used}
    return [at for at, own in names.items() if own and (name.startswith(own) or name.endswith(own))]


def _could_be_rates(header: Header, texts: list[np.ndarray], column: int) -> bool:
    """As fractions or as percentages. A correlation near 1, or a number of shots, could not."""
    values = numbers_in(texts[column][:1000], header.sign_of(column))
    values = values[~np.isnan(values)]
    are_fractions = ((values >= 0) & (values < NEAR_HALF)).any()
    return bool(are_fractions or ((values > 1) & (values < 50)).any())


def _refuse_gains(
    header: Header, unsettled: dict[Rate, int], candidates: list[int], options: Options
) -> None:
    """Beside E_Z, the decoy notation's Q_Z is the gain: the share of pulses that are detected."""
    by_name = {without_unit(header.titles[column]): column for column in candidates}
    gains, errors = {}, {}
    for rate, column in unsettled.items():
        name = without_unit(header.titles[column])
        if re.fullmatch("q(?!ber).*", name) and f"e{name[1:]}" in by_name:
            gains[rate], errors[rate] = column, by_name[f"e{name[1:]}"]
    if not errors:
        return

    def choosing(columns: dict[Rate, int]) -> Way:
        each = (column_option(name_of(rate), header.titles, at) for rate, at in columns.items())
        return {"column": [way["column"][0] for way in each]}

    gain, error = (header.titles[min(each.values())] for each in (gains, errors))
    cause = f"in the notation of decoy states {gain!r} is a gain and {error!r} the error rate"
    ways = {"for that": choosing(errors), f"if {gain!r} is the error rate": choosing(gains)}
    raise InputError(options.with_advice(cause, ways))
