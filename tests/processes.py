"""Running gridscan as users do: in a process of its own."""

import os
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).parent.parent


def start(*arguments, env=None, **options):
    """`python *arguments`, with its output captured as text."""
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        env=os.environ | {name: str(value) for name, value in (env or {}).items()},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


def finish(process):
    try:
        out, err = process.communicate(timeout=1200)
    finally:
        process.kill()
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def python(code, **options):
    """What some code prints, provided that it succeeds."""
    result = finish(start("-c", code, **options))
    assert result.returncode == 0, result.stderr
    return result.stdout


def start_gridscan(*arguments, **options):
    return start("-m", "gridscan", *arguments, **options)


def wait_until(condition, seconds=600):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.002)


def blocks_entered(store):
    return len(list(Path(store).glob("ledger/*/blocks/*")))
