"""Users' paths: what they lead to, and whether an output may go there."""

import contextlib
import os
import re
from pathlib import Path

from gridscan._errors import InputError

PathLike = str | os.PathLike[str]
FIGURE_ENDINGS = (".png", ".svg", ".pdf")

# With one slash, since Path drops the other; and two letters, since one is a Windows drive.
_URL = re.compile(r"(\w+::)*[A-Za-z][A-Za-z0-9+.-]+:(?=/)")


def local_path(path: PathLike) -> Path:
    """The path with `~` expanded. Every path that a user gives comes through here."""
    text = os.path.expanduser(path)
    if (scheme := _URL.match(text)) and not os.path.isdir(scheme[0]):
        raise InputError(f"{path} is a URL, and gridscan uses only local or mounted files")
    return Path(text)


def resolved(path: PathLike) -> Path:
    """An absolute path, through any link."""
    return Path(os.path.realpath(local_path(path)))


def existing(path: PathLike) -> Path:
    location = local_path(path)
    if not location.exists():
        raise InputError(f"{path} does not exist")
    if not location.is_dir() and not location.is_file():
        raise InputError(f"{path} is not a plain file")
    return location


def output_path(path: PathLike) -> Path:
    """A resolved path at which an output can be created."""
    location = resolved(path)
    if not location.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {location.parent}")
    return location


def check_apart(source: PathLike, target: PathLike) -> None:
    """Refuse an output that is its input, holds it or lies in it, under whatever names."""
    for inner, outer in ((source, target), (target, source)):
        for place in (resolved(inner), *resolved(inner).parents):
            with contextlib.suppress(OSError):  # one of them does not exist
                if place.samefile(resolved(outer)):
                    raise InputError(
                        f"writing {target} would replace the input {source}, or put it onto "
                        "itself; choose an output apart from it"
                    )


def check_vacant(path: Path, overwrite: bool) -> None:
    """Refuse to write a file where something is in the way."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path} exists and is not a plain file")
    if path.exists() and not overwrite:
        raise InputError(f"{path} already exists; choose another name or pass --overwrite")


def check_netcdf_path(path: Path) -> None:
    """The C library reads a backslash as a separator, and takes only UTF-8."""
    if any(re.search(r"[\\\ud800-\udfff]", part) for part in path.parts[1:]):
        raise InputError(
            f"the netCDF library cannot use {path}, a path with a backslash or with bytes that "
            "are not UTF-8; rename it"
        )


def ending_of(path: PathLike, allowed: tuple[str, ...]) -> str:
    if (ending := local_path(path).suffix.lower()) not in allowed:
        raise InputError(
            f"cannot tell the format of {path}; end its name with {' or '.join(allowed)}"
        )
    return ending


def check_output(path: PathLike, allowed: tuple[str, ...], overwrite: bool) -> str:
    """Refuse a file that could not be written, before any work is done. Returns its ending."""
    ending = ending_of(path, allowed)
    check_vacant(output_path(path), overwrite)
    if ending == ".nc":
        check_netcdf_path(output_path(path))
    return ending
