#!/bin/sh
# The kill test's agent. It signs its work with the run's id, and logs each run for the audit.
# What it does depends only on the issue and its inputs, so a repeated run ends the same way.
set -eu

: "${BM_RUN:?}" "${BM_HAT:?}" "${BM_ISSUE:?}" "${BM_ARTIFACT:?}" "${BM_TEAM_DIR:?}" "${BM_PROJECT_DIR:?}"
here=$(dirname "$0")
echo "$BM_RUN $BM_ISSUE $BM_HAT started" >>"$here/log"

# Stays until bm ends it, or the test's folder goes.
while [ -d "$here" ]; do sleep 1; done >/dev/null 2>&1 &

story() {
    printf '## %s: Part %s\n- Depends on: %s\n\n### Acceptance criteria\n- It works\n\n' "$1" "$1" "$2"
}

outcome='done'
case $BM_HAT in
    designer) text='## Goal\nExport.\n\n## Approach\nSimply.' ;;
    planner)
        text="$(story A none)\n\n$(story B A)"
        # The person sends these epics back for their third story.
        if [ $((BM_ISSUE % 4)) != 2 ] || grep -q 'Add part C' "$BM_TEAM_DIR/handoffs/$BM_ISSUE/feedback.md"; then
            text="$text\n\n$(story C none)"
        fi
        ;;
    builder)
        echo "$BM_RUN" >>"$BM_PROJECT_DIR/feature-$BM_ISSUE.txt"
        text='Built.'
        ;;
    *)
        outcome=approved text='Read.'
        if [ $((BM_ISSUE % 5)) = 0 ] && [ ! -e "$BM_ARTIFACT" ]; then outcome=rejected; fi
        ;;
esac

sleep "0.$(($$ % 4))"
printf -- '---\noutcome: %s\n---\nWritten by %s.\n\n%b\n' "$outcome" "$BM_RUN" "$text" >"$BM_ARTIFACT"
echo "$BM_RUN $BM_ISSUE $BM_HAT $outcome" >>"$here/log"
