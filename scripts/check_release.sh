#!/usr/bin/env bash
# Install the committed code as users do, outside the checkout and without extras, and run `jaxur demo`:
#   wheel    from a built wheel
#   git      from a git URL
#   lowest   from the wheel with every dependency at its lower bound; the tests then run too
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
git clone --quiet "$root" source

for way in ${@:-wheel git lowest}; do
  echo "== $way"
  export JAXUR_PROGRAM_CACHE="$work/$way/programs"
  "${PYTHON:-python3}" -m venv "$way"
  pip="$way/bin/pip --quiet --disable-pip-version-check"
  [ -d dist ] || $pip wheel --no-deps --wheel-dir dist ./source
  wheel=$(echo dist/*.whl)
  sed -nE 's/.*"([a-z-]+)(\[[a-z]+\])?>=([0-9.]+)[",].*/\1==\3/p' source/pyproject.toml >lowest.txt
  case $way in
    wheel) $pip install "$wheel" ;;
    git) $pip install "git+file://$root" ;;
    lowest) $pip install --constraint lowest.txt "$wheel" ;;
    *) echo "There is no way '$way'. Choose from wheel, git and lowest." >&2; exit 2 ;;
  esac
  "$way/bin/jaxur" demo
  if [ "$way" = lowest ]; then
    sed -i /^pyarrow/d lowest.txt # hubdata, which checks the files for hubs, needs a later one
    $pip install --constraint lowest.txt "$wheel[test]"
    rm -r source/jaxur
    (cd source && JAXUR_SHARED="${JAXUR_SHARED:-$root/../shared}" ../lowest/bin/pytest -q --numprocesses 2 --dist loadfile)
  fi
done
