"""The reference's tables, made from the code's own declarations and from the commands' help.

A page marks the place of one with `<!-- table: NAME -->` and `<!-- end -->`. The site fills them
all. The short ones are also kept in the Markdown, and running this file renews those.
"""

import inspect
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import typer

from gridscan.cli.app import EXAMPLES, app_for
from gridscan.links.sources import LINK_VARIABLES, REACH
from gridscan.question import variables
from gridscan.question.options import DEFAULTS, OPTIONS
from gridscan.question.rules import RULES

_REFERENCE = Path(__file__).parent.parent / "reference"
KEPT_IN_MARKDOWN = (_REFERENCE / "options.md", _REFERENCE / "variables.md")
_PLACE = re.compile(r"(<!-- table: ([\w ]+) -->\n).*?(<!-- end -->)", flags=re.S)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _plain(text: str) -> str:
    """With nothing left that Markdown would take for markup."""
    return re.sub(r"([|<>*])", r"\\\1", text)


def _rules() -> str:
    rows = [[rule.first.name, rule.second.name, rule.reason] for rule in RULES]
    return _table(["This", "cannot go with", "because"], rows)


def _options() -> str:
    program: Any = typer.main.get_command(app_for([]))
    commands = {name: [p.name for p in each.params] for name, each in program.commands.items()}
    rows = [
        [
            f"`{name}`",
            _plain(option.help),
            "" if DEFAULTS[name] is None else str(DEFAULTS[name]),
            ", ".join(f"`{command}`" for command in commands if name in commands[command]),
        ]
        for name, option in OPTIONS.items()
    ]
    return _table(["Option", "Meaning", "Default", "Commands"], rows)


def _variables(declared: Mapping[str, variables.Variable], *, at_points: bool = True) -> str:
    header = ["Variable", "Meaning", "Units"]
    if at_points:
        header.append("If unphysical")
    rows = []
    for name, variable in declared.items():
        units = "" if variable.units == "1" else variable.units
        row = [f"`{name}`", _plain(variable.long_name), units]
        if at_points:
            row.append("NaN" if math.isnan(variable.unphysical) else str(variable.unphysical))
        rows.append(row)
    return _table(header, rows)


def _option(parameter: Any) -> list[str]:
    if parameter.param_type_name == "argument":
        written = parameter.metavar or parameter.name.upper()
        return [f"`{written}`", _plain(parameter.help), ""]
    written = ", ".join([*parameter.opts, *parameter.secondary_opts])
    default = parameter.show_default
    if not isinstance(default, str):
        default = "" if parameter.is_flag or parameter.default is None else str(parameter.default)
    if not parameter.is_flag:
        written += f" {parameter.metavar or parameter.name.upper()}"
    return [f"`{written}`", _plain(parameter.help), default]


def _commands() -> str:
    program: Any = typer.main.get_command(app_for([]))
    sections = []
    for name, command in program.commands.items():
        example = EXAMPLES[name]
        sections += [
            f"## gridscan {name}\n",
            f"{inspect.cleandoc(command.help)}\n",
            f"For example, to {example.purpose.removesuffix('.')}:\n",
            f"```sh\n{example.command}\n```\n",
            _table(["Option", "Meaning", "Default"], map(_option, command.params)),
        ]
    return "\n".join(sections)


_TABLES: dict[str, Callable[[], str]] = {
    "options": _options,
    "rules": _rules,
    "commands": _commands,
    "variables of a sequence": lambda: _variables(
        variables.POINT_VARIABLES | {"exact_here": variables.EXACT_HERE}
    ),
    "variables of the search": lambda: _variables(
        variables.SEARCH_VARIABLES | {"min_b_steps": variables.MIN_B_STEPS}
    ),
    "comparisons": lambda: _variables(variables.COMPARISONS | {"reuse_rate": variables.REUSE_RATE}),
    "finite keys": lambda: _variables(variables.FINITE_VARIABLES),
    "thresholds and counts": lambda: _variables(
        variables.THRESHOLDS | variables.COUNTS, at_points=False
    ),
    "noise": lambda: _variables(variables.NOISE_VARIABLES),
    "links": lambda: _variables(LINK_VARIABLES | {"reach": REACH}, at_points=False),
}


def filled(page: str) -> str:
    return _PLACE.sub(lambda place: f"{place[1]}\n{_TABLES[place[2]]()}\n{place[3]}", page)


def _fill_for_sphinx(app: Any, name: str, source: list[str]) -> None:
    source[0] = filled(source[0])


def setup(app: Any) -> dict[str, Any]:
    app.connect("source-read", _fill_for_sphinx)
    return {"parallel_read_safe": True}


if __name__ == "__main__":
    for path in KEPT_IN_MARKDOWN:
        path.write_text(filled(path.read_text("utf-8")), "utf-8")
