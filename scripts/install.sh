#!/usr/bin/env bash
# install.sh [VENV]: install fxto and its development tools, on the system's DOLFINx or else on the wheel.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/common.sh
venv=${1:-.venv}

has_system_dolfinx() {
    # The wheel in some other environment does not count: it finds its MPI only from in there.
    "$1" -c 'import importlib.metadata as m; m.version("dolfinx-solver-real")' 2>/dev/null && return 1
    "$1" -c 'import importlib.util as u; exit(u.find_spec("dolfinx") is None)' || return 1
    local cause
    cause=$(UCX_TLS=self,sm OMPI_MCA_btl=self,vader "$1" scripts/probe.py </dev/null 2>&1) && return
    echo "Passing over the DOLFINx of $1: ${cause##*$'\n'}" >&2
    return 1
}

create_on_system() {
    local python
    while read -r python; do
        if is_recent "$python" && has_system_dolfinx "$python"; then
            echo "Using the DOLFINx of $python"
            create_venv "$python" "$venv" --system-site-packages
            # If that Python is itself a virtual environment, the option sees only its base.
            "$python" scripts/inherit.py "$venv"
            return 0
        fi
    done < <(pythons)
    return 1
}

create_for_wheel() {
    [[ $(uname -sm) == "Linux x86_64" ]] ||
        fail "found no real-valued DOLFINx 0.9 to 0.11 on Python 3.12 or later, and its wheel is" \
            "for x86-64 Linux only. Use conda-forge or Docker: see docs/install.md"
    local python
    python=$(recent_python)
    echo "Using the DOLFINx wheel, with $python"
    create_venv "$python" "$venv"
}

install_on_system() {
    local pip=("$venv/bin/python" -m pip install --editable '.[test,docs]')
    "$venv/bin/python" scripts/pins.py constraints.txt >"$venv/pins.txt"
    "${pip[@]}" --constraint "$venv/pins.txt" && return
    echo "The tested versions do not fit this system; letting pip choose." >&2
    "$venv/bin/python" scripts/pins.py >"$venv/pins.txt"
    "${pip[@]}" --constraint "$venv/pins.txt"
}

bash scripts/system-packages.sh
has_venv "$venv" || create_on_system || create_for_wheel

if grep -q '^include-system-site-packages = true' "$venv/pyvenv.cfg"; then
    install_on_system
else
    "$venv/bin/python" -m pip install --editable '.[standalone,test,docs]' --constraint constraints.txt
fi
UCX_TLS=self,sm OMPI_MCA_btl=self,vader "$venv/bin/python" scripts/probe.py ||
    fail "DOLFINx does not work in $venv. Remove that folder and install again"
"$venv/bin/python" -m fxto compile || true  # a run compiles whatever is missing
