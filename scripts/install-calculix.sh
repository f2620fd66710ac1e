#!/usr/bin/env bash
# Install the solver that judges exported decks in the tests: as root with apt, or else say how.
set -euo pipefail

command -v ccx >/dev/null && exit 0

if ((EUID == 0)) && command -v apt-get >/dev/null; then
    apt-get update
    DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends calculix-ccx
    exit 0
fi

echo "The tests of decks will fail without CalculiX's ccx on PATH. Install it with one of:" >&2
echo "    sudo apt-get install calculix-ccx" >&2
echo "    conda install -c conda-forge calculix" >&2
