#!/bin/sh
# Plays the model in `bm demo`: every hat that epic.md meets in the default profile, from the prepared answers in
# answers/. Like a real agent it knows only what earlier steps committed, and it really changes and tests the code.
set -eu

: "${BM_HAT:?}" "${BM_STATUS:?}" "${BM_ISSUE:?}" "${BM_TEAM_DIR:?}" "${BM_PROJECT_DIR:?}" "${BM_ARTIFACT:?}"
demo=$(cd "$(dirname "$0")" && pwd)
request=$BM_TEAM_DIR/handoffs/$BM_ISSUE/request.md
feedback=$BM_TEAM_DIR/handoffs/$BM_ISSUE/feedback.md

die() {
    printf 'stand-in: %s\n' "$1" >&2
    exit 1
}

no_script() {
    die "no script for $1. The stand-in plays only the demo; other work needs a real agent."
}

# For the commands in answers.
spend() {
    sh spend.sh "$@"
}

# Writes an answer as the artifact. A line "@run COMMAND" becomes the command and what it really prints.
answer() {
    while IFS= read -r line; do
        case $line in
            '@run '*)
                printf '$ %s\n' "${line#@run }"
                (eval "${line#@run }") </dev/null 2>&1 || echo "(exit $?)"
                ;;
            *) printf '%s\n' "$line" ;;
        esac
    done <"$1" >"$BM_ARTIFACT"
    echo "Wrote $BM_ARTIFACT"
}

# Gives the approving answer only if the tests pass.
judge() {
    if sh test.sh; then answer "$1"; else answer "$demo/answers/tests-fail.md"; fi
}

feedback_has() {
    grep -qsi "$1" "$feedback"
}

# Whatever the reason for a rejection, there is one second draft: the one that rejection.md asks for.
order_changed() {
    feedback_has 'design-review.: rejected'
}

play_epic() {
    case $BM_HAT@$BM_STATUS in
        po_backlog@*) answer "$1/triage.md" ;;
        arch_designer@*)
            if order_changed; then answer "$1/design-revised.md"; else answer "$1/design.md"; fi
            ;;
        lead_reviewer@*design-review)
            if order_changed; then answer "$1/design-revised-review.md"; else answer "$1/design-review.md"; fi
            ;;
        arch_planner@*)
            if order_changed || feedback_has 'largest first'; then
                answer "$1/plan.md"
            else
                answer "$1/plan-question.md"
            fi
            ;;
        lead_reviewer@*plan-review) answer "$1/plan-review.md" ;;
        *) no_script "the hat $BM_HAT at $BM_STATUS on the epic" ;;
    esac
}

play_story() {
    case $BM_HAT in
        qe_test_designer)
            cp "$1/tests.sh" "tests/${1##*/}.sh"
            answer "$1/tests.md"
            ;;
        dev_implementer)
            # On a second run the change is already there.
            git apply --reverse --check "$1/code.patch" 2>/dev/null || git apply "$1/code.patch" ||
                die "$1/code.patch does not fit the code. Has the story that this one depends on merged?"
            answer "$1/summary.md"
            ;;
        dev_code_reviewer) judge "$1/review.md" ;;
        qe_verifier) judge "$1/verification.md" ;;
        *) no_script "the hat $BM_HAT on a story" ;;
    esac
}

[ -t 0 ] || cat >/dev/null # the prompt
[ -f "$request" ] || die "$request is missing"
title=$(sed -n '1s/^# //p' "$request")
scratch=${TMPDIR:-/tmp}/bm-stand-in.$$
mkdir "$scratch"
trap 'rm -rf "$scratch"' EXIT
export SPEND_FILE="$scratch/ledger"
cd "$BM_PROJECT_DIR"

case $title in
    'Show where the money goes') play_epic "$demo/answers/epic" ;;
    *'Give an expense a category') play_story "$demo/answers/categories" ;;
    *'Report spending by category') play_story "$demo/answers/report" ;;
    *) no_script "the issue '$title'" ;;
esac
