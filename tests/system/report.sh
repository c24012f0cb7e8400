# shellcheck shell=bash
# Assertions for the system tests, which stop at the first that fails.

passed=0

set -o errtrace
trap '((BASH_SUBSHELL)) || fail "line $LINENO: $BASH_COMMAND"' ERR

pass() {
    echo "ok: $1"
    passed=$((passed + 1))
}

fail() {
    echo "FAILED: $1" >&2
    exit 1
}

# says PATTERN COMMAND...: the command succeeds, and a line of its output matches.
says() {
    local output
    output=$("${@:2}" 2>&1) || fail "${*:2} exited with $?: $output"
    grep -qE -- "$1" <<<"$output" || fail "${*:2} did not say /$1/: $output"
}

# refuses PATTERN COMMAND...: the command fails, and a line of its output matches.
refuses() {
    local output
    output=$("${@:2}" 2>&1) && fail "${*:2} succeeded: $output"
    grep -qE -- "$1" <<<"$output" || fail "${*:2} did not say /$1/: $output"
}

# soon COMMAND...: the command succeeds within two minutes.
soon() {
    local deadline=$((SECONDS + 120))
    until "$@"; do
        ((SECONDS < deadline)) || fail "timed out waiting for: $*"
        sleep 0.2
    done
}
