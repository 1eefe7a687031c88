"""The list of commands, and how errors become exit statuses."""

import os
import shlex
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from gridscan._errors import InputError
from gridscan._version import VERSION
from gridscan.cli import (
    census,
    compare,
    compile,
    convert,
    explore,
    info,
    key,
    link,
    plot,
    rate,
    reproduce,
    resume,
    scan,
    surface,
    threshold,
)
from gridscan.cli.examples import EXAMPLES
from gridscan.cli.output import BAD_INPUT, FAILED, tell

_TOPICS: dict[str, tuple[Callable[..., None], ...]] = {
    "Key rates and thresholds": (
        reproduce.reproduce,
        census.census,
        threshold.threshold,
        rate.rate,
    ),
    "Scans": (scan.scan, surface.surface, resume.resume, compile.compile),
    "Saved datasets": (info.info, plot.plot, explore.explore, convert.convert),
    "Experiments, and beyond the paper": (link.link, key.key, compare.compare),
}
_COMMANDS = {
    command.__name__: (command, topic) for topic, group in _TOPICS.items() for command in group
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
        tell(str(error))
        return BAD_INPUT
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except (OSError, MemoryError) as error:
        tell(str(error) or "out of memory")
        return FAILED
