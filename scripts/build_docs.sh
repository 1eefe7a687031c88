#!/usr/bin/env bash
# Set up .venv and build the manual in build/docs. The tutorial is run, and a warning is an error.
set -euo pipefail
source "$(dirname "$0")/environment.sh" docs
cd "$root"
rm -rf build/docs docs/reference/generated # Sphinx does not notice every change in the code
sphinx-build --quiet --fail-on-warning --builder html docs build/docs/html
echo "The manual is at $root/build/docs/html/index.html"
