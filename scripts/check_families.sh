#!/usr/bin/env bash
# Delete families from a copy of the committed code, and run the tests that remain. Run ./check once first.
# Each family is tested with all others gone. The shared tests run with their usual example alone, and without it.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export PATH="$PATH:$root/.venv/bin" JAXUR_SHARED="${JAXUR_SHARED:-$root/../shared}"
families=$(sed -nE 's/.*"jaxur\.(\w+)\.family".*/\1/p' "$root/jaxur/registry.py")
example=endemic failed=0

# run_without "FAMILY ..." [ARGUMENTS FOR PYTEST]
run_without() {
  echo "== without" $1
  rm -rf "$work/copy" && git clone --quiet "$root" "$work/copy" && cd "$work/copy"
  for gone in $1; do
    rm -r "jaxur/$gone" "tests/$gone"
    sed -i "/\"jaxur\.$gone\.family\"/d" jaxur/registry.py
  done
  PYTHONPATH=$PWD pytest -q -rfE --numprocesses 2 --dist loadfile "${@:2}" || failed=1
  cd "$work"
}

for family in $families; do
  [ "$family" = $example ] && tests=tests || tests=tests/$family
  run_without "$(grep -vx "$family" <<<"$families")" "$tests"
done
run_without $example $(printf -- "--ignore tests/%s " $families)
exit $failed
