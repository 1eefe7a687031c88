#!/usr/bin/env bash
# Set up .venv and reproduce the paper into results/. Arguments go to gridscan, such as --overwrite.
set -euo pipefail
source "$(dirname "$0")/environment.sh" ""
exec gridscan reproduce -o results "$@"
