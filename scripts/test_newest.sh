#!/usr/bin/env bash
# Set up .venv-newest with the newest supported Python and the newest version of every dependency,
# reproduce the paper there and run the quick tests. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
version=3.14

if [[ ! -x .venv-newest/bin/python ]]; then
    if "python$version" --version &> /dev/null; then
        "python$version" -m venv .venv-newest
    elif command -v micromamba > /dev/null; then
        micromamba create --quiet --yes --prefix "$PWD/.venv-newest" --channel conda-forge \
            "python=$version" pip
    else
        echo "This needs python$version, or micromamba to fetch it." >&2
        exit 1
    fi
fi
export PATH=$PWD/.venv-newest/bin:$PATH
python -m pip install --quiet --upgrade --upgrade-strategy eager --editable ".[test]"

gridscan reproduce --quiet --overwrite -o .venv-newest/results > /dev/null
exec pytest --numprocesses 2 -m "not slow" "$@"
