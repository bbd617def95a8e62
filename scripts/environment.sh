# Sourced by the scripts beside it, which set `root`. `prepare [EXTRAS]` makes sure that .venv holds
# this checkout and its dependencies. It prints only to standard error, and only if there is work.

venv="$root/.venv"

fail() {
    echo "Error: $*" >&2
    exit 1
}

find_python() {
    for candidate in ${PYTHON:-python3 python3.15 python3.14 python3.13 python3.12 python3.11 python}; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    fail "hme needs Python 3.11 or newer. Install it, or set PYTHON to its path."
}

# A finished set-up leaves this in a stamp file, so an interrupted or outdated one is redone.
wanted() {
    echo "$root"
    cat "$root/pyproject.toml"
}

is_ready() {
    [ -x "$venv/bin/python" ] && wanted | cmp -s - "$stamp"
}

install_checkout() {
    echo "Installing hme and its dependencies into $venv. This takes about a minute, once."
    if ! "$venv/bin/python" -m pip --version >/dev/null 2>&1; then
        python=$(find_python) || exit 1
        "$python" -m venv --clear "$venv" ||
            fail "Cannot create $venv. On Debian and Ubuntu, install python3-venv first."
    fi
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --editable "$root$1" ||
        fail "The installation failed; pip gives the reason above."
    "$venv/bin/python" -m compileall -q "$root/hme_cli"
    wanted >"$stamp"
}

prepare() {
    stamp="$venv/installed${1:+-$1}"
    is_ready || (
        # Jobs that start together take turns, where the system can lock.
        if command -v flock >/dev/null; then flock 9 || true; fi
        is_ready || install_checkout "${1:+[$1]}"
    ) 9<"$root/pyproject.toml" >&2 </dev/null || exit 1
}
