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

# call TOOL KEY VALUE asks the guard, as an agent's hook would, and notes the answer.
call() {
    if printf '{"tool_name": "%s", "cwd": "%s", "tool_input": {"%s": "%s"}}' "$1" "$PWD" "$2" "$3" |
        "$here/bm-agent" guard 2>>"$here/reasons"; then
        echo "allowed $3" >>"$here/calls"
    else
        echo "refused $3" >>"$here/calls"
        return 1
    fi
}

# shell COMMAND runs it if the guard allows that.
shell() {
    if call Bash command "$1"; then sh -c "$1" || true; fi
}

# spend DOLLARS reports the run's cost so far.
spend() {
    printf '{"usage": {"input_tokens": 1000000, "output_tokens": 100000, "cost_usd": %s}}\n' "$1"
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
