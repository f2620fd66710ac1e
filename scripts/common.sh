# Shared by the install scripts, which source it from the top of the checkout.

fail() {
    echo "error: $*" >&2
    exit 1
}

# Every Python that might serve, the preferred first. PYTHON names the only one to try.
pythons() {
    if [[ -n ${PYTHON:-} ]]; then
        echo "$PYTHON"
        return
    fi
    type -aP python3 python3.13 python3.12 || true
    printf '%s\n' "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.*/bin/python3 | sort -rV
}

is_recent() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null
}

# The pinned wheels are known to exist for 3.12 and 3.13, so a later Python is the last resort.
recent_python() {
    local python later=
    while read -r python; do
        is_recent "$python" || continue
        if "$python" -c 'import sys; sys.exit(sys.version_info >= (3, 14))'; then
            echo "$python"
            return
        fi
        later=${later:-$python}
    done < <(pythons)
    [[ -n $later ]] || fail "fxto needs Python 3.12 or later. Install one (for example with" \
        "'pyenv install 3.13'), or name it: make install PYTHON=/path/to/python"
    echo "$later"
}

# create_venv PYTHON FOLDER [OPTION]
create_venv() {
    "$1" -m venv "${@:3}" "$2" ||
        fail "$1 cannot create a virtual environment. On Debian or Ubuntu: apt-get install python3-venv"
}

# A creation that was cut short leaves a Python without pip.
has_venv() {
    "$1/bin/python" -m pip --version >/dev/null 2>&1
}
