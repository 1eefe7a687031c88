"""The list of commands with their examples, and how errors become exit statuses."""

import os
import shlex
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import typer
from typer.core import TyperCommand, TyperGroup

from gridscan._errors import InputError
from gridscan._version import VERSION
from gridscan.cli import datasets, link, paper, runs, scans, summaries
from gridscan.cli.output import BAD_INPUT, FAILED, printable, tell

_TOPICS: dict[str, tuple[Callable[..., None], ...]] = {
    "Key rates and thresholds": (paper.reproduce, summaries.census, paper.threshold, runs.rate),
    "Scans": (scans.scan, scans.surface, summaries.summarise, scans.resume, scans.compile),
    "Saved datasets": (datasets.info, datasets.plot, datasets.explore, datasets.convert),
    "Experiments, and beyond the paper": (link.link, runs.key, runs.compare),
}
_COMMANDS = {
    command.__name__: (command, topic) for topic, group in _TOPICS.items() for command in group
}


class Example(NamedTuple):
    purpose: str
    command: str  # short enough not to be folded on a terminal of 80 columns

    def __str__(self) -> str:
        return f"Example: {self.purpose}\n\n{self.command}"


# Each command's help ends with one. A test runs them, in this order.
EXAMPLES = {
    "reproduce": Example(
        "check the paper's results, and save them in the folder results.",
        "gridscan reproduce -o results",
    ),
    "census": Example(
        "count the keys among 101^4 points, for 0 to 5 B-steps.",
        "gridscan census --points 101 --steps B0..B5",
    ),
    "threshold": Example(
        "find how much noise 0 to 5 B-steps tolerate, and the limit of many.",
        "gridscan threshold --steps B0..B5,Binf",
    ),
    "rate": Example(
        "find the order of B- and P-steps that nets the most when every error rate is 15%.",
        "gridscan rate 15% 15% 15% 15% --steps best",
    ),
    "scan": Example(
        "save the key rate after two B-steps, over a plane of error rates.",
        "gridscan scan --s1 0:0.5:501 --sz 0:0.5:501 --steps B2 -o plane.zarr",
    ),
    "surface": Example(
        "save the threshold curves for 0 to 5 B-steps.",
        "gridscan surface --sz 0:0.5:501 --steps B0..B5 -o curves.nc",
    ),
    "summarise": Example(
        "find the average net rate in each case, and its histogram, over 201^4 points.",
        "gridscan summarise --points 201 --by case --bins 0:1:11",
    ),
    "resume": Example("finish a scan that was interrupted.", "gridscan resume plane.zarr"),
    "compile": Example("compile once, so that no later command has to wait.", "gridscan compile"),
    "info": Example(
        "check that a store is complete and undamaged.", "gridscan info plane.zarr --verify"
    ),
    "plot": Example(
        "draw the key rate against s1, at a bit error rate of 10%.",
        "gridscan plot plane.zarr --at sz=0.1 -o line.png",
    ),
    "explore": Example(
        "serve the page on a fixed port, to be reached through an SSH tunnel.",
        "gridscan explore plane.zarr --port 5006 --no-browser",
    ),
    "convert": Example("make one netCDF file of a store.", "gridscan convert plane.zarr plane.nc"),
    "link": Example(
        "find how far a finite key reaches with detectors of 60% efficiency.",
        "gridscan link --reach --pulses 1e12 --detector-efficiency 60%",
    ),
    "key": Example("find the key of the run that run.json describes.", "gridscan key run.json"),
    "compare": Example(
        "see how much more key there could be when every error rate is 10%.",
        "gridscan compare 10% 10% 10% 10%",
    ),
}


class _WithBareFlags:
    """Typer's help would print <bool> after every flag, as if it took a value."""

    def get_params(self, context: Any) -> list[Any]:
        parameters = super().get_params(context)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
        return parameters


class _Command(_WithBareFlags, TyperCommand):
    pass


class _Program(_WithBareFlags, TyperGroup):
    pass


def _top(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    """Key rates and error thresholds for conference key agreement with two-way steps.

    Three parties measure GHZ states. They observe the phase error rate s1,
    and the bit error rates s2 (A-B), s3 (A-C) and s4 (B-C). Key rates are
    asymptotic, unless you give a number of --rounds.
    """
    if version or not context.invoked_subcommand:
        typer.echo(f"gridscan {VERSION}" if version else context.get_help())
        raise typer.Exit


def app_for(arguments: list[str]) -> typer.Typer:
    """With only the command that is named, since Typer works out the options of all that it has."""
    app = typer.Typer(cls=_Program, add_completion=False, pretty_exceptions_enable=False)
    app.callback(invoke_without_command=True, epilog=str(EXAMPLES["rate"]))(_top)
    for name in [name for name in arguments[:1] if name in _COMMANDS] or _COMMANDS:
        command, topic = _COMMANDS[name]
        app.command(
            cls=_Command,
            rich_help_panel=topic,
            epilog=str(EXAMPLES[name]),
            # So that a negative rate is reported as a bad rate, and not as an unknown option.
            context_settings={"ignore_unknown_options": name in ("rate", "compare")},
        )(command)
    return app


def run(arguments: list[str]) -> int:
    """Run a command line and return its exit status."""
    command = shlex.join(["gridscan", *arguments]).encode(errors="backslashreplace").decode()
    try:
        app = app_for(arguments)
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: tell(str(message))
            status = app(arguments, prog_name="gridscan", standalone_mode=False, obj=command)
        sys.stdout.flush()
        return status or 0
    except typer.TyperException as error:
        tell(error.format_message())
        return BAD_INPUT
    except InputError as error:
        for line in getattr(error, "users_traceback", "").splitlines():
            print(printable(line), file=sys.stderr)
        tell(str(error))
        return BAD_INPUT
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except (OSError, MemoryError) as error:
        tell(str(error) or "out of memory")
        return FAILED
