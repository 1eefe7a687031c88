import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from gridscan._errors import InputError
from gridscan.cli import options
from gridscan.cli.running import Running
from gridscan.links.sources import LINK_AXES, SOURCES

_SOURCES = "; ".join(f"{name}, {source.help}" for name, source in SOURCES.items())


def _parameter(name: str, otherwise: str = "") -> Any:
    axis = LINK_AXES[name]
    text = axis.long_name[0].upper() + axis.long_name[1:]
    if axis.units != "1":
        text += f", in {axis.units}"
    default = otherwise or f"{axis.typical:g}"
    return typer.Option(
        metavar="AXIS", help=f"{text}.", show_default=default, rich_help_panel="Link"
    )


def _other(text: str, **settings: Any) -> Any:
    return typer.Option(help=text, rich_help_panel="Link", **settings)


@options.with_declared_options
def link(
    context: typer.Context,
    distance: Annotated[str | None, _parameter("distance", "0:200:21, or 0 for a pass")] = None,
    steps: Annotated[
        str,
        typer.Option(
            metavar="SEQUENCES",
            help="The two-way steps, such as none, B or AD3, or several of them. Write best to "
            "pick the one with the most key from none to B6 and AD3 to AD12.",
        ),
    ] = "B",
    efficiency: options.EfficiencyAxis = "1",
    source: Annotated[str, _other(f"The source: {_SOURCES}.", metavar="NAME")] = "ghz",
    parties: Annotated[str | None, _parameter("parties", "3, or 2 for pairs and decoy")] = None,
    extra_distance: Annotated[
        str | None, _other("Further km of fibre for each party, such as 0,10,25.", metavar="LIST")
    ] = None,
    arm: Annotated[
        list[str] | None,
        _other(
            "What differs for one party, such as B:extra_loss=4.8,dark_count=1e-6. This may be "
            "repeated.",
            metavar="PARTY:NAME=AXIS",
        ),
    ] = None,
    loss_profile: Annotated[
        Path | None,
        _other(
            "Pool a pass into one key. The table has the column pulses, seconds or time, and each "
            "arm's further loss in dB under its party's letter.",
            metavar="FILE",
        ),
    ] = None,
    column: Annotated[
        list[str] | None,
        _other(
            "What a column of the pass holds, such as B=loss, transmittance_B=eta, time=t or "
            "ignore=clouds. This may be repeated.",
            metavar="NAME=HEADER",
        ),
    ] = None,
    sheet: Annotated[str | None, _other("The sheet that holds the pass.", metavar="NAME")] = None,
    encoding: Annotated[
        str | None, _other("The encoding of the pass's text file.", metavar="NAME")
    ] = None,
    attenuation: Annotated[str | None, _parameter("attenuation")] = None,
    extra_loss: Annotated[str | None, _parameter("extra_loss")] = None,
    detector_efficiency: Annotated[str | None, _parameter("detector_efficiency")] = None,
    dark_count: Annotated[str | None, _parameter("dark_count")] = None,
    misalignment: Annotated[str | None, _parameter("misalignment")] = None,
    source_noise: Annotated[str | None, _parameter("source_noise")] = None,
    brightness: Annotated[str | None, _parameter("brightness", "the best")] = None,
    emission: Annotated[str | None, _parameter("emission")] = None,
    intensity: Annotated[str | None, _parameter("intensity", "the best")] = None,
    visibility: Annotated[str | None, _parameter("visibility")] = None,
    pulses: Annotated[
        str | None,
        _other(
            "Number of pulses sent, at most 1e18. If given, the result is a finite-key forecast "
            "instead of an asymptotic rate.",
            metavar="AXIS",
        ),
    ] = None,
    epsilon: Annotated[str | None, _parameter("epsilon")] = None,
    pulse_rate: Annotated[str | None, _parameter("pulse_rate", "none")] = None,
    reach: Annotated[
        bool, typer.Option("--reach", help="Find the distance at which the key ends.")
    ] = False,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            help="Save as .csv, .tsv, .json, .nc or .zarr, or draw as .png, .svg or .pdf.",
        ),
    ] = None,
    dtype: options.Dtype = "float64",
    compress: options.Compress = False,
    overwrite: options.Overwrite = False,
    start_from: options.StartFrom = None,
    shard: options.Shard = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    dry_run: options.DryRun = False,
    quiet: options.Quiet = False,
    as_json: options.Json = False,
    **chosen: Any,
) -> None:
    """Find the key against distance, for the fibre, detectors and source that a lab has.

    An AXIS is one value, a comma-separated list, or START:STOP:COUNT.
    Append :log to a range for equal ratios.
    """
    from gridscan.cli.link_report import show_reach, show_sweep
    from gridscan.links.pass_files import link_with_its_pass
    from gridscan.links.space import Link
    from gridscan.storage.paths import check_apart

    names = [name for name in LINK_AXES if name not in ("f", "distance")]
    given = {name: context.params[name] for name in names if context.params[name] is not None}
    given |= {"source": source, "extra_distance": extra_distance, **chosen}
    given |= {"arms": _arms(arm or []), "loss_profile": loss_profile}
    given |= {"column": column, "sheet": sheet, "encoding": encoding}
    if loss_profile and output:
        check_apart(loss_profile, output)
    distances = distance or ("0" if loss_profile else "0:200:21")
    try:
        job = link_with_its_pass(distances, steps, efficiency, dtype=dtype, **given)
    except InputError as error:
        if str(error).startswith("f, "):  # --efficiency is easily taken for that of the detectors
            raise InputError(
                f"{error}; for the detectors, write --detector-efficiency 80%"
            ) from None
        raise
    running = Running.of(context)
    swept = not reach or (distance is not None and output is not None)
    if start_from and not swept:
        raise InputError("--start-from copies keys against distance, and cannot start a reach")
    if swept:
        show_sweep(
            job, replace(running, as_json=as_json and not reach), context.obj, alone=not reach
        )
    if reach and not dry_run:
        running = replace(running, output=None) if swept else running
        settings = {name: each for name, each in job.settings.items() if name != "dtype"}
        show_reach(Link({"distance": 0}, **settings), running, context.obj)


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
