#!/usr/bin/env bash
# `store-team.sh BM NAME` has the program BM work a small team halfway, and stores all that it left in the folder NAME
# beside this script. Run it once for each release, and add NAME to the list in mod.rs. It needs Linux.
#
# The folder gets two text files, which restore.rs turns back into a home folder and two remotes:
#
#   commits.txt   A `git fast-export` stream with the commits of every repository.
#   files.txt     Everything else. restore.rs describes the format.
set -euo pipefail
export LC_ALL=C

main() {
    if [ "${1:-}" = --sealed ]; then
        hostname stored-machine
        here=$2 bm=$3 out=$4 world=$5/world pool=$5/pool.git
        make_team
        work_halfway
        store
        return
    fi
    [ $# = 2 ] || fail 'usage: store-team.sh BM NAME'
    here=$(dirname "$(realpath "$0")")
    [ ! -e "$here/$2" ] || fail "$here/$2 exists. A stored team stands for a release, so it is never made again."
    scratch=$(realpath "$(mktemp -d)")
    trap 'rm -rf "$scratch"' EXIT
    # A lease names its machine, so the team gets a host name of its own as well as an empty environment.
    env -i PATH="$scratch/world/programs:$PATH" HOME="$scratch/world/home" USER=owner TZ=UTC \
        GIT_CONFIG_NOSYSTEM=1 BM_KEYRING=off \
        unshare --map-root-user --uts bash "$0" --sealed "$here" "$(realpath "$1")" "$scratch/out" "$scratch"
    mv "$scratch/out" "$here/$2"
}

# No path may get into a commit, since replacing it would change the commit's id. So the agent is found on PATH, and
# the remotes have `stored://` addresses, which git's settings turn into paths.
make_team() {
    mkdir -p "$world"/{home,agent,programs,profile/roles/dev}
    cd "$world"
    git config --global user.name owner
    git config --global user.email owner@example.test
    git config --global init.defaultBranch main
    git config --global "url.$world/.insteadOf" stored://remotes/

    git init --quiet first
    echo '# App' >first/README.md
    echo 'test ! -e broken' >first/check.sh
    git -C first add --all
    git -C first commit --quiet --message Start
    git init --quiet --bare app.git
    git init --quiet --bare team.git
    git -C first push --quiet "$world/app.git" main

    cp "$here/../world/agent.sh" agent/
    printf '#!/bin/sh\nexec sh "%s"\n' "$world/agent/agent.sh" >programs/scripted-agent
    chmod +x programs/scripted-agent
    sed "s/binary: sh, args: \['AGENT'\]/binary: scripted-agent/" "$here/../world/profile/botminter.yml" \
        >profile/botminter.yml
    cp "$here/../world/profile/ralph.yml" profile/roles/dev/
    "$bm" init --non-interactive --team-name t --profile profile --remote stored://remotes/team.git \
        --project stored://remotes/app.git --verify 'sh check.sh' --hire dev
}

# Leaves the board that mod.rs expects.
work_halfway() {
    cat >agent/reviewer.script <<'SCRIPT'
spend 1
case $BM_ISSUE in
    3) answer blocked 'The test server is down.' ;;
    5) answer rejected 'Add a second line.' ;;
    *) as_usual ;;
esac
SCRIPT
    cat >agent/builder.script <<'SCRIPT'
if [ "$turn" = 2 ]; then echo Half >half.txt; hold; fi
as_usual
SCRIPT
    file_issue story Finished
    file_issue epic 'At a gate'
    file_issue story 'In error'
    file_issue epic 'Half built'
    "$bm" run --until-idle

    # The epic's first story is built and sent back. The member is stopped while it builds that story again.
    "$bm" approve 4
    "$bm" start
    timeout 300 sh -c 'until [ -e agent/holding ]; do sleep 0.1; done' || true
    "$bm" stop --force
    [ -e agent/holding ] || fail 'the story was never built a second time'
    file_issue story 'Not started'
    "$bm" board --all
}

file_issue() {
    "$bm" issue new --type "$1" --title "$2" --body Please.
}

store() {
    mkdir "$out"
    git init --quiet --bare "$pool"
    local path
    # Git's samples and reflogs are left out, and so is what it writes anew at each fetch or commit.
    find app.git team.git home \
        \( -regex '.*\.git/\(hooks\|logs\|branches\|description\|FETCH_HEAD\|COMMIT_EDITMSG\)' \
        -o -regex '.*\.git/objects/\(pack\|[0-9a-f][0-9a-f]\|info/\(packs\|commit-graphs?\)\)' \) -prune -o -print |
        sort | while IFS= read -r path; do store_path "$path"; done >"$out/files.txt"
    git -C "$pool" fast-export --all >"$out/commits.txt"
    if grep -F "$world" "$out"/*; then fail 'a path of this machine would be stored'; fi
}

store_path() {
    local path=$1
    if [ -L "$path" ]; then
        fail "$path is a link, which files.txt cannot hold yet"
    elif [[ $path == *.git/objects ]]; then
        store_objects "$path"
    elif [ -d "$path" ]; then
        [ -n "$(ls -A "$path")" ] || entry folder "$path" </dev/null
    elif [[ $path == *.git/index || $path == *.index ]]; then
        GIT_INDEX_FILE=$world/$path git -C "$pool" ls-files --stage | entry index "$path"
    elif [ -s "$path" ] && { ! grep -qI '' "$path" || grep -q '^=== ' "$path"; }; then
        fail "$path is binary or has a line like an entry's header, which files.txt cannot hold yet"
    else
        sed "s|$world|\$WORLD|g" "$path" | entry "$(stat --format %a "$path")" "$path"
    fi
}

# Adds a repository's commits to the pool, and lists the commits that its refs name. A workspace lists none, since it
# borrows its objects from a mirror.
store_objects() {
    local repository=$world/${1%/objects} commit
    if [ -e "$1/info/alternates" ]; then
        entry folder "$1" </dev/null
        return
    fi
    git -C "$repository" for-each-ref --format '%(objectname)' | sort --unique | while read -r commit; do
        git -C "$repository" push --quiet "$pool" "$commit:refs/stored/$commit"
        echo "$commit"
    done | entry objects "$1"
}

# `entry KIND PATH` prints a header, the standard input, and one more line end.
entry() {
    echo "=== $1 $2"
    cat
    echo
}

fail() {
    echo "error: $1" >&2
    exit 1
}

main "$@"
