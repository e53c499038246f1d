#!/bin/sh
# Stands in for Claude Code under a prose hat. It does nothing, unless the test has left a script for that hat.
# A script starts in the workspace, and can use $here, $turn and the functions below.
set -eu

here=$(dirname "$0")/../agent
cost=0.01
trap 'echo "{\"type\": \"result\", \"subtype\": \"success\", \"is_error\": false, \"result\": \"\", \"total_cost_usd\": $cost, \"usage\": {}}"' EXIT
if [ -n "${BM_ARTIFACT:-}" ]; then
    sh "$here/agent.sh" >&2
    exit
fi
echo "$BM_ISSUE $BM_HAT" >>"$here/runs"
turn=$(grep -cx "$BM_ISSUE $BM_HAT" "$here/runs")
cat >"$here/$BM_ISSUE-$BM_HAT-$turn.prompt"

move() { bm issue move "$BM_ISSUE" "$1"; }

say() { bm issue comment "$BM_ISSUE" --body "$(printf '### 📝 po — 2026-01-01T00:00:00Z\n\n%s' "$1")"; }

hold() {
    touch "$here/holding"
    while [ -d "$here" ] && [ ! -e "$here/released" ]; do sleep 0.05; done
}

if [ -e "$here/$BM_HAT.script" ]; then eval "$(cat "$here/$BM_HAT.script")" >&2; fi
