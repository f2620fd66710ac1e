#!/usr/bin/env bash
# Install the browser that `make test-full` drives: as root with apt, or else say what is missing.
set -euo pipefail

command -v chromium >/dev/null && command -v chromedriver >/dev/null && exit 0

if ((EUID == 0)) && command -v apt-get >/dev/null; then
    apt-get update
    DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends chromium chromium-driver
    exit 0
fi

echo "The tests of pages will fail without chromium and chromedriver on PATH. On Debian:" >&2
echo "    sudo apt-get install chromium chromium-driver" >&2
