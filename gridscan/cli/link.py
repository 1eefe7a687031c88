"""The command link."""

import functools
import re
from dataclasses import replace
from typing import Any

from gridscan._errors import InputError
from gridscan.cli.flags import WRITING, flag, output_flag, shared, switch, with_flags
from gridscan.cli.running import Running
from gridscan.links.sources import DISTANCE, LinkOptions
from gridscan.question.asking import checked_target
from gridscan.question.keywords import EFFICIENCY_AXIS, STEPS_OR_CANDIDATES, declared_in
from gridscan.storage.paths import check_apart

_repeated = functools.partial(flag, typed=list[str], panel="Link")


@with_flags(
    declared_in(LinkOptions),
    shared("min_rate"),
    WRITING,
    distance=replace(DISTANCE, usual="0:200:21, or 0 for a pass"),
    steps=STEPS_OR_CANDIDATES,
    f=EFFICIENCY_AXIS,
    arms=_repeated(
        "What differs for one party, such as B:extra_loss=4.8,dark_count=1e-6. This may be "
        "repeated.",
        "PARTY:NAME=AXIS",
        flags=("--arm",),
    ),
    column=_repeated(
        "What a column of the pass holds, such as B=loss, transmittance_B=eta, time=t or "
        "ignore=clouds. This may be repeated.",
        "NAME=HEADER",
    ),
    reach=switch("Find the distance at which the key ends."),
    output=output_flag("Save as .csv, .tsv, .json, .nc or .zarr, or draw as .png, .svg or .pdf."),
)
def link(
    command: str, distance: str | None, steps: str, f: str, arms: Any, reach: bool, **given: Any
) -> None:
    """Find the key against distance, for the fibre, detectors and source that a lab has.

    An AXIS is one value, a comma-separated list, or START:STOP:COUNT.
    Append :log to a range for equal ratios.
    """
    from gridscan.cli.link_report import show_reach, show_sweep
    from gridscan.links.pass_tables import link_with_its_pass

    running, min_rate = Running.taken_from(given), checked_target(given.pop("min_rate"))
    if min_rate and not reach:
        raise InputError("--min-rate says where the key counts as ended, so it needs --reach")
    if given["loss_profile"] and running.output:
        check_apart(given["loss_profile"], running.output)
    distances = distance or ("0" if given["loss_profile"] else "0:200:21")
    try:
        job = link_with_its_pass(distances, steps, f, arms=_arms(arms or []), **given)
    except InputError as error:
        if str(error).startswith("f, "):  # --efficiency is easily taken for that of the detectors
            advice = "for the detectors, write --detector-efficiency 80%"
            raise InputError(f"{error}; {advice}") from None
        raise
    swept = not reach or (distance is not None and running.output is not None)
    if running.start_from and not swept:
        raise InputError("--start-from copies keys against distance, and cannot start a reach")
    if swept:
        own = replace(running, as_json=running.as_json and not reach)
        show_sweep(job, own, command, alone=not reach)
    if reach and not running.dry_run:
        show_reach(job, replace(running, output=None) if swept else running, command, min_rate)


def _arms(texts: list[str]) -> dict[str, dict[str, str]]:
    arms: dict[str, dict[str, str]] = {}
    for text in texts:
        party, _, settings = text.partition(":")
        own = arms.setdefault(party.strip().upper(), {})
        for setting in re.split(r",(?=[^,]*=)", settings):  # any other comma is in a list of values
            name, _, value = map(str.strip, setting.partition("="))
            if not value or name.replace("-", "_") in own:
                raise InputError(f"--arm takes PARTY:NAME=VALUE, once for each name, not {text!r}")
            own[name.replace("-", "_")] = value
    return arms
