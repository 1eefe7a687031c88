#!/usr/bin/env bash
# Check that the last commit works away from the checkout, installed from a wheel and by git URL.
set -euo pipefail
source "$(dirname "$0")/environment.sh" ""
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

git clone --quiet "$root" source
pip wheel --quiet --no-deps --wheel-dir wheels ./source
pip install --quiet --no-deps --target from-wheel wheels/*.whl
pip install --quiet --no-deps --target from-git "git+file://$root"
for place in from-wheel from-git; do
    export PYTHONPATH=$work/$place
    python -c "import gridscan; assert '/$place/' in gridscan.__file__, gridscan.__file__"
    "$place/bin/gridscan" reproduce --quiet -o "results-$place" > /dev/null
    echo "gridscan reproduce works $place"
done
