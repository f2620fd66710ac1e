#!/usr/bin/env bash
# Turn a bare Debian 13 into the fxto image. Run as root, from a copy of the checkout.
#   install.sh system     Debian's packages, and the user `fxto`
#   install.sh project    fxto itself, owned by that user
# With no argument it does both. They are apart so that Docker can cache the first.
set -euo pipefail
cd "$(dirname "$0")/.."

install_system() {
    apt-get update
    # gmsh comes from Debian too, since it has no wheel for ARM Linux.
    DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates gcc libc6-dev make openmpi-bin \
        python3-dev python3-dolfinx-real python3-gmsh python3-venv \
        libegl-mesa0 libegl1 libgl1 libgl1-mesa-dri libglu1-mesa libopengl0 \
        libxcursor1 libxft2 libxinerama1
    apt-get clean
    rm -rf /var/lib/apt/lists/*
    id fxto >/dev/null 2>&1 || useradd --create-home --uid 1000 fxto
}

install_project() {
    mkdir -p runs
    chown -R fxto:fxto .
    runuser -u fxto -- env PIP_NO_CACHE_DIR=1 make install PYTHON=/usr/bin/python3
}

case ${1:-all} in
system) install_system ;;
project) install_project ;;
all)
    install_system
    install_project
    ;;
*)
    echo "usage: install.sh [system|project]" >&2
    exit 2
    ;;
esac
