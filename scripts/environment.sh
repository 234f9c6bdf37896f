# Sourced by ./run, ./check and .ci/run. Creates .venv (or VENV), and installs jaxur whenever pyproject.toml has changed.

# Every Python of 3.11 or later on the PATH or in pyenv that can make an environment, from the oldest to the newest.
usable_pythons() {
  local python
  for python in python3 python3.{11..19} "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.[1-9][0-9].*/bin/python; do
    "$python" -c '
import ensurepip, sys
if sys.version_info >= (3, 11) and sys.version_info.releaselevel == "final" and "t" not in getattr(sys, "abiflags", ""):
    print("%d.%d.%d" % sys.version_info[:3], sys.executable)' 2>/dev/null || true
  done | sort -t . -k 2,2n -k 3,3n | cut -d " " -f 2-
}

prepare_environment() {
  local root=$1 extras=${2:-} python
  local venv=${VENV:-$root/.venv}
  if [ ! -x "$venv/bin/python" ]; then
    python=${PYTHON:-python3}
    if [ -z "${PYTHON:-}" ] && ! python3 -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
      python=$(usable_pythons | tail -n 1)
    fi
    [ -n "$python" ] || { echo "jaxur needs Python 3.11 or later, with venv. Set PYTHON to one." >&2; return 1; }
    "$python" -m venv "$venv" || { rm -rf "$venv"; return 1; }
  fi
  local stamp="$venv/installed${extras:+-$extras}.toml"
  if ! cmp -s "$root/pyproject.toml" "$stamp"; then
    echo "Installing jaxur into ${venv##*/} (once, in a minute or two)" >&2
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --editable "$root${extras:+[$extras]}" >&2 || return 1
    "$venv/bin/python" -m compileall -q "$root/jaxur" >&2
    cp "$root/pyproject.toml" "$stamp"
  fi
  PATH="$venv/bin:$PATH"
}
