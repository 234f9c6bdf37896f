"""The exit codes, which docs/command-line.md explains."""

NOTHING_FITTED = 1
BAD_INPUT = 2
SOME_FAILED = 3
SYSTEM_REFUSED = 4
INTERNAL_ERROR = 70
INTERRUPTED = 130
CLOSED_PIPE = 141
