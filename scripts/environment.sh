# Sourced by the other scripts: make .venv, install gridscan with the extras named in $1, activate.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
[[ -x $root/.venv/bin/python ]] || "${PYTHON:-$(command -v python3.11 || echo python3)}" -m venv "$root/.venv"
source "$root/.venv/bin/activate"

installed=$root/.venv/installed-${1:-plain}
if [[ ! -e $installed || $root/pyproject.toml -nt $installed || $root/constraints.txt -nt $installed ]]; then
    echo "Installing gridscan into $root/.venv" >&2
    python -m pip install --quiet --constraint "$root/constraints.txt" --editable "$root${1:+[$1]}"
    touch "$installed"
fi
