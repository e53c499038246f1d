#!/bin/sh
# The benchmark's agent. It notes when it started, sleeps for as many seconds as it is given, and hands off one line.
set -eu

date +%s%N >>"${0%/*}/starts"
[ "$1" = 0 ] || sleep "$1"
case ${BM_HAT:?} in
    builder) echo "${BM_STATUS:?} $$" >"${BM_PROJECT_DIR:?}/feature-${BM_ISSUE:?}.txt" ;;
    reviewer) printf -- '---\noutcome: approved\n---\n' ;;
esac >"${BM_ARTIFACT:?}"
echo "Done by process $$." >>"$BM_ARTIFACT"
