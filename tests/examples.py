"""Running a command that the manual or the help gives as an example, with no output to compare."""

import json
import re
import shlex
from pathlib import Path

import matplotlib.image
import numpy as np
import pandas as pd


def check_example(cli, command):
    """What it saves must be sound, and if it saves nothing it must print a result."""
    words, printed = shlex.split(command), cli(command)
    if "-o" in words:
        check_output(cli, Path(words[words.index("-o") + 1]))
    elif words[0] == "convert":
        check_output(cli, Path(words[2]))
    elif words[0] != "explore":
        assert re.search(r"\d", printed.out + printed.err), command


def check_output(cli, path):
    if path.suffix in (".nc", ".zarr"):
        assert json.loads(cli("info --json", path).out)["complete"]
    elif path.suffix == ".png":
        assert len(np.unique(matplotlib.image.imread(path))) > 20
    elif path.suffix == ".csv":
        assert pd.read_csv(path).filter(regex="rate|_max").notna().any(axis=None)
    elif path.suffix in (".pdf", ".svg"):
        assert path.read_bytes().startswith(b"%PDF" if path.suffix == ".pdf" else b"<?xml")
    else:
        assert "Reproduced: " in (path / "report.md").read_text("utf-8")
