# Sourced by ./run and ./check. Creates .venv, and installs jaxur into it whenever pyproject.toml has changed.

prepare_environment() {
  local root=$1 extras=${2:-} python
  local venv="$root/.venv"
  if [ ! -x "$venv/bin/python" ]; then
    for python in "${PYTHON:-python3}" python3.13 python3.12 python3.11 ""; do
      "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && break
    done
    [ -n "$python" ] || { echo "jaxur needs Python 3.11 or later. Set PYTHON to one." >&2; return 1; }
    "$python" -m venv "$venv" || { rm -rf "$venv"; return 1; }
  fi
  local stamp="$venv/installed${extras:+-$extras}.toml"
  if ! cmp -s "$root/pyproject.toml" "$stamp"; then
    echo "Installing jaxur into .venv (once, in a minute or two)" >&2
    "$venv/bin/python" -m pip install --quiet --editable "$root${extras:+[$extras]}" >&2 || return 1
    "$venv/bin/python" -m compileall -q "$root/jaxur" >&2
    cp "$root/pyproject.toml" "$stamp"
  fi
  PATH="$venv/bin:$PATH"
}
