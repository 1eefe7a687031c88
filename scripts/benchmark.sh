#!/usr/bin/env bash
# Set up .venv, with JAX, and run the benchmarks. Arguments go to the suite, such as --quick.
set -euo pipefail
source "$(dirname "$0")/environment.sh" benchmark
PYTHONPATH=$root exec python -m benchmarks "$@"
