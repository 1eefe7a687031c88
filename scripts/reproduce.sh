#!/usr/bin/env bash
# Set up .venv and reproduce the paper into results/. Arguments go to gridscan, such as -o FOLDER.
set -euo pipefail
source "$(dirname "$0")/environment.sh" ""

# An earlier reproduction in results/ is replaced. Anything else needs --overwrite.
again=
if [[ " $*" != *" -o"* && " $*" != *" --output"* ]] &&
    grep -qsx "# gridscan and the paper" results/report.md; then
    again=--overwrite
fi
exec gridscan reproduce -o results $again "$@"
