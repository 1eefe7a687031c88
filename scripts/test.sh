#!/usr/bin/env bash
# Set up .venv and run the tests. Arguments go to pytest, and `-m heavy` runs those left out.
set -euo pipefail
source "$(dirname "$0")/environment.sh" test
cd "$root"
# Without saved bytecode, each process that a test starts would compile the package again.
unset PYTHONDONTWRITEBYTECODE
exec pytest --numprocesses 2 -m "not heavy" "$@"
