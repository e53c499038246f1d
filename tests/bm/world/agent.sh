#!/bin/sh
# The tests' agent. It does each hat's work well, unless the test has left a script for that hat.
# A script starts in the project, and can use $here, $turn and the functions below.
set -eu

: "${BM_HAT:?}" "${BM_ISSUE:?}" "${BM_ARTIFACT:?}"
here=$(dirname "$0")
echo "$BM_ISSUE $BM_HAT" >>"$here/runs"
turn=$(grep -cx "$BM_ISSUE $BM_HAT" "$here/runs")
cat >"$here/$BM_ISSUE-$BM_HAT-$turn.prompt"
cd "${BM_PROJECT_DIR:-.}"

# answer OUTCOME TEXT writes the artifact. TEXT may hold \n.
answer() {
    printf -- '---\noutcome: %s\n---\n%b\n' "$1" "$2" >"$BM_ARTIFACT"
}

# story ID DEPENDENCY prints a section of a plan.
story() {
    printf '## %s: Part %s\n- Depends on: %s\n\n### Acceptance criteria\n- It works\n\n' "$1" "$1" "$2"
}

# Waits for the test, or for its folder to go.
hold() {
    touch "$here/holding"
    while [ -d "$here" ] && [ ! -e "$here/released" ]; do sleep 0.05; done
}

as_usual() {
    case $BM_HAT in
        designer) answer 'done' "## Goal\nDesign, draft $turn.\n\n## Approach\nSimply." ;;
        planner) answer 'done' "$(story A none)\n\n$(story B A)" ;;
        builder)
            echo "Built in turn $turn" >"feature-$BM_ISSUE.txt"
            answer 'done' "Built #$BM_ISSUE."
            ;;
        *) answer approved 'Fine.' ;;
    esac
}

if [ -e "$here/$BM_HAT.script" ]; then eval "$(cat "$here/$BM_HAT.script")"; else as_usual; fi
