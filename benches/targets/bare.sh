#!/bin/sh
# The yardsticks: only the git commands that a job needs, in the clones `team`, `app` and `board` of this folder.
set -eu
export GIT_AUTHOR_NAME=bare GIT_AUTHOR_EMAIL=bare@example.test GIT_COMMITTER_NAME=bare GIT_COMMITTER_EMAIL=bare@example.test
record=refs/bm/bare

fetch() {
    git -C "$1" fetch --quiet --prune origin '+refs/heads/*:refs/remotes/origin/*' '+refs/bm/*:refs/bm/*'
}

next_record() {
    blob=$(echo "visit: $1" | git -C team hash-object -w --stdin)
    tree=$(printf '100644 blob %s\trecord.yml\n' "$blob" | git -C team mktree)
    git -C team commit-tree -m "Record of process $$" "$tree"
}

case $1 in
    hand-offs)
        export BM_HAT=builder BM_ISSUE=0 BM_PROJECT_DIR=app BM_ARTIFACT=team/summary.md
        old=$(git -C team ls-remote origin "$record" | cut -f 1)
        for step in $(seq "$2"); do
            for clone in team app; do
                fetch "$clone"
                git -C "$clone" reset --quiet --hard
                git -C "$clone" clean -ffdq
            done
            BM_STATUS=$step sh "$3" 0
            for clone in team app; do
                git -C "$clone" add --all
                git -C "$clone" commit --quiet -m "Step $step"
            done
            git -C app push --quiet origin HEAD:refs/heads/bare
            new=$(next_record "$step")
            git -C team push --quiet --atomic "--force-with-lease=$record:$old" origin HEAD:refs/heads/bare "$new:$record"
            old=$new
            echo "status: $step" >board/card.md
            git -C board add card.md
            git -C board commit --quiet -m Move
            git -C board push --quiet origin HEAD:refs/heads/bare-board
        done
        ;;
    claim)
        old=$(git -C team rev-parse --verify --quiet "$record" || true)
        new=$(next_record 0)
        began=$(date +%s%N)
        fetch team
        git -C team push --quiet --atomic "--force-with-lease=$record:$old" origin "$new:$record"
        echo $(($(date +%s%N) - began))
        git -C team update-ref "$record" "$new"
        ;;
esac
