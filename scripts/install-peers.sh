#!/usr/bin/env bash
# install-peers.sh [VENV]: install the `peers` extra without fxto, apart from DOLFINx's libraries.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/common.sh
venv=${1:-.venv-peers}

if ! has_venv "$venv"; then
    python=$(recent_python)
    create_venv "$python" "$venv"
fi
"$venv/bin/python" - >"$venv/peers.txt" <<'END'
import tomllib

with open("pyproject.toml", "rb") as file:
    print(*tomllib.load(file)["project"]["optional-dependencies"]["peers"], sep="\n")
END
"$venv/bin/python" -m pip install --requirement "$venv/peers.txt" --constraint constraints.txt
