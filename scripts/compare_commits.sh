#!/usr/bin/env bash
# Time two commits against each other with airspeed velocity, and fail if the second is slower:
#
#   scripts/compare_commits.sh OLD [NEW] [options of `asv continuous`, such as --bench Grid]
set -euo pipefail
source "$(dirname "$0")/environment.sh" benchmark
cd "$root"
asv machine --yes > /dev/null
exec asv continuous --interleave-rounds --factor 1.25 --split --no-only-changed --show-stderr "$@"
