#!/usr/bin/env bash
# Check a change quickly: style, types, imports and all but the slow tests. Arguments go to pytest.
set -euo pipefail
source "$(dirname "$0")/environment.sh" test
cd "$root"
ruff check .
ruff format --check .
mypy
lint-imports
exec pytest --numprocesses 2 --quiet -m "not slow" "$@"
