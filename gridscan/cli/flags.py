"""Making a command's flags from declared parameters, and those that only commands have."""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import typer

from gridscan._errors import InputError
from gridscan.question.axes import exact_value
from gridscan.question.keywords import SHARED
from gridscan.question.options import Parameter

Flags = Mapping[str, Parameter]
Command = Callable[..., None]

ARGUMENT = ("",)  # as the `flags` of a parameter that is given by its place
REQUIRED = ...
_KEYWORD = inspect.Parameter.KEYWORD_ONLY


def flag(text: str, metavar: str = "NAME", **more: Any) -> Parameter:
    return Parameter("", text, metavar=metavar, **more)


def switch(text: str, **more: Any) -> Parameter:
    return flag(text, default=False, typed=bool, **more)


def path_argument(text: str, metavar: str = "PATH", default: Any = REQUIRED) -> Parameter:
    return flag(text, metavar, default=default, typed=Path, flags=ARGUMENT)


def output_flag(text: str, default: Any = None) -> Parameter:
    return flag(text, "OUTPUT", default=default, typed=Path, flags=("--output", "-o"))


def shared(*names: str) -> dict[str, Parameter]:
    return {name: _SHARED[name] for name in names}


_SHARED = SHARED | {
    "as_json": switch("Print JSON instead of a table.", flags=("--json",)),
    "quiet": switch("Show no progress.", flags=("--quiet", "-q"), panel="Running"),
    "dry_run": switch("Print the size of the job and stop.", panel="Running"),
    "scheduler": flag(
        "Run on the Dask cluster at this address or scheduler file.", "ADDRESS", panel="Running"
    ),
    "threads": replace(SHARED["threads"], help="The number of cores to use."),
    "path": path_argument("A saved .nc file or .zarr store."),
}
OWN_CODE = {
    "model": flag(
        "The dataset's own model, as FILE.py:NAME or MODULE:NAME, since a dataset holds no code."
    ),
    "of": flag("Likewise the function that a summary is of."),
    "where": flag("Likewise the function that chooses a summary's points."),
}
RUNNING = shared("threads", "scheduler", "dry_run", "quiet", "as_json")
RESUMING = shared("start_from", "shard") | RUNNING
WRITING = shared("compress", "overwrite") | RESUMING


def with_flags(*groups: Flags, **own: Parameter) -> Callable[[Command], Command]:
    """The command gets each as a keyword, and also its whole `command` line if it takes that.

    Its `own` come first in the help, and replace any of the same name in the `groups`.
    """
    flags = dict(own)
    for group in groups:
        flags |= {name: each for name, each in group.items() if name not in own}

    def decorate(function: Command) -> Command:
        def run(context: typer.Context, **given: Any) -> None:
            if "command" in inspect.signature(function).parameters:
                given["command"] = context.obj
            function(**given)

        context = inspect.Parameter("context", _KEYWORD, annotation=typer.Context)
        parameters = [_for_typer(name, flags) for name in flags]
        run.__signature__ = inspect.Signature([context, *parameters])  # type: ignore[attr-defined]
        run.__name__, run.__doc__ = function.__name__, function.__doc__
        return run

    return decorate


def _for_typer(name: str, flags: Flags) -> inspect.Parameter:
    def as_typed(name: str) -> str:
        return f"--{name.replace('_', '-')}"

    def mentioned(word: re.Match[str]) -> str:
        return as_typed(word[1]) if word[1] in flags else word[1]

    declared = flags[name]
    text = re.sub(r"`(\w+)`", mentioned, declared.help).replace('"', "")
    shown: dict[str, Any] = {"help": text, "metavar": declared.metavar}
    shown |= {"show_default": declared.usual or True, "rich_help_panel": declared.panel}
    if declared.flags == ARGUMENT:
        default = typer.Argument(declared.default, **shown)
    else:
        default = typer.Option(declared.default, *declared.flags or [as_typed(name)], **shown)
    return inspect.Parameter(name, _KEYWORD, default=default, annotation=declared.typed)


def taken(given: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """Remove some flags from those `given`, and return them."""
    return {name: given.pop(name) for name in names if name in given}


def size_from(given: dict[str, Any]) -> dict[str, Any]:
    """Take --rounds and the flags that go with it, as numbers."""
    texts = taken(given, ("rounds", "epsilon", "x_tests", "z_tests"))
    texts = {name: text for name, text in texts.items() if text is not None}
    if texts and "rounds" not in texts:
        raise InputError(f"--{next(iter(texts)).replace('_', '-')} needs --rounds")
    return {name: float(exact_value(text, name)) for name, text in texts.items()}


def pairs_in(texts: Iterable[str] | None, usage: str) -> dict[str, str]:
    """Of the form NAME=VALUE, each name at most once."""
    pairs: dict[str, str] = {}
    for text in texts or ():
        name, _, value = map(str.strip, text.partition("="))
        if not value or name in pairs:
            raise InputError(f"{usage}, not {text!r}")
        pairs[name] = value
    return pairs


def functions_from(places: Mapping[str, str | None]) -> dict[str, Any]:
    """The user's own code that the flags `OWN_CODE` name, frozen. This runs it."""
    functions: dict[str, Any] = {}
    for name, place in places.items():
        if place is None:
            continue
        from gridscan.models.model import Model
        from gridscan.summaries.functions import BlockFunction

        functions[name] = Model(place) if name == "model" else BlockFunction(place, name)
    return functions
