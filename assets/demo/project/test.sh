#!/bin/sh
# Runs the tests in tests/*.sh, and prints the failures and a count.
set -u
cd "$(dirname "$0")" || exit 1

scratch=${TMPDIR:-/tmp}/spend-test.$$
mkdir "$scratch" || exit 1
trap 'rm -rf "$scratch"' EXIT
export SPEND_FILE="$scratch/ledger"
passed=0
failed=0

spend() {
    sh spend.sh "$@" 2>&1 || echo "(exit $?)"
}

# Adds an expense that a test needs.
given() {
    spend add "$@" >/dev/null
}

# check NAME ACTUAL EXPECTED ends a test, and empties the ledger for the next.
check() {
    if [ "$2" = "$3" ]; then
        passed=$((passed + 1))
    else
        failed=$((failed + 1))
        printf 'FAIL %s\nexpected:\n%s\nactual:\n%s\n' "$1" "$3" "$2"
    fi
    rm -f "$SPEND_FILE"
}

for file in tests/*.sh; do
    # shellcheck source=/dev/null
    . "./$file"
done

echo "$passed passed, $failed failed"
[ "$failed" -eq 0 ]
