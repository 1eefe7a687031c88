#!/usr/bin/env bash
# Set up .venv-minimums with the oldest versions that pyproject.toml allows, reproduce the paper
# there and run the tests. Arguments go to pytest; by default it runs those that libraries affect.
set -euo pipefail
cd "$(dirname "$0")/.."
[[ -x .venv-minimums/bin/python ]] || "${PYTHON:-$(command -v python3.11 || echo python3)}" -m venv .venv-minimums
source .venv-minimums/bin/activate

python - > .venv-minimums/pins.txt <<'END'
import re, tomllib
with open("pyproject.toml", "rb") as file:
    project = tomllib.load(file)["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["cluster"] + extras["explore"]:
    if "python_version" not in requirement:  # which is for newer Pythons than this oldest one
        print("{}=={}".format(*re.match(r"([\w-]+).*?>=([^,]+)", requirement).groups()))
END
python -m pip install --quiet --constraint .venv-minimums/pins.txt --editable ".[test]"

gridscan reproduce --quiet --overwrite -o .venv-minimums/results > /dev/null
(($#)) || set -- tests/{paper,extensions,evaluation,scans,storage,links,lab} \
    tests/explorer/test_page.py --ignore tests/storage/test_faults.py
exec pytest --numprocesses 2 -m "not heavy" "$@"
