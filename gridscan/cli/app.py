"""The list of commands, and how errors become exit statuses."""

import os
import shlex
import sys
import warnings
from typing import Annotated

import typer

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
from gridscan.cli.output import BAD_INPUT, FAILED, tell

_COMMANDS = {
    command.__name__: command
    for command in (
        rate.rate, compare.compare, key.key, link.link, threshold.threshold, census.census,
        scan.scan, surface.surface, resume.resume, reproduce.reproduce, info.info, plot.plot,
        explore.explore, convert.convert, compile.compile,
    )
}  # fmt: skip


def _top(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    """Key rates and error thresholds for conference key agreement with two-way steps.

    Rates are asymptotic. With --rounds come forecasts of a finite key, and `key` takes a real run.
    """
    if version or not context.invoked_subcommand:
        typer.echo(f"gridscan {VERSION}" if version else context.get_help())
        raise typer.Exit


def _app_for(arguments: list[str]) -> typer.Typer:
    """With only the command that is named, since Typer works out the options of all that it has."""
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
    app.callback(invoke_without_command=True)(_top)
    for name in [name for name in arguments[:1] if name in _COMMANDS] or _COMMANDS:
        # So that a negative rate is reported as a bad rate, and not as an unknown option.
        app.command(context_settings={"ignore_unknown_options": name in ("rate", "compare")})(
            _COMMANDS[name]
        )
    return app


def run(arguments: list[str]) -> int:
    """Run a command line and return its exit status."""
    command = shlex.join(["gridscan", *arguments]).encode(errors="backslashreplace").decode()
    try:
        app = _app_for(arguments)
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
