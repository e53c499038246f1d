#!/bin/sh
# Brings a prose hat's workspace up to date and loses nothing in it. bm appends the calls.
# It runs where the agent does, under the same guard, because an agent has had its hands on these repositories.
set -eu

# checkout URL FOLDER: a clone on the member's own branch, which follows the default one.
checkout() {
    [ ! -e "$2/.git" ] || return 0
    if [ -e "$2" ] && ! rmdir "$2" 2>/dev/null; then
        echo "$PWD/$2 is in the way of a clone"
        return 1
    fi
    rm -rf "$2.partial" &&
        git clone --quiet -- "$1" "$2.partial" &&
        git -C "$2.partial" switch --quiet --create "$BM_MEMBER" --track "origin/$(git -C "$2.partial" branch --show-current)" &&
        mv "$2.partial" "$2"
}

# catch_up FOLDER: only ever a fast-forward.
catch_up() {
    git -C "$1" fetch --quiet --prune origin
    case $(git -C "$1" branch --show-current) in
    '' | "$BM_MEMBER") fallback=origin/HEAD ;;
    *) fallback=HEAD ;;
    esac
    newer=$(git -C "$1" rev-parse --verify --quiet '@{upstream}' 2>/dev/null) || newer=$fallback
    git -C "$1" merge --quiet --ff-only "$newer" || echo "$1 has work of its own, and stays as it is"
}

# Git will not update a file that a concealed copy stands in for, so those step aside meanwhile.
catch_up_under_copies() {
    held=.ralph/held
    git -c core.quotePath=false ls-files -v | sed -n 's/^S //p' | while IFS= read -r path; do
        mkdir -p "$(dirname "$held/$path")"
        [ -e "$held/$path" ] || [ ! -f "$path" ] || cp "$path" "$held/$path"
        git checkout --quiet --ignore-skip-worktree-bits -- "$path"
        git update-index --skip-worktree -- "$path"
    done
    catch_up .
    [ ! -d $held ] || { cp -R $held/. . && rm -r $held; }
}

# copy SOURCE FILE: an edit to the copy lasts until the source changes, and is then set aside.
copy() {
    last=.ralph/copies/$2
    if [ -e "$2" ] && cmp -s "$1" "$last"; then return 0; fi
    mkdir -p "$(dirname "$2")" "$(dirname "$last")"
    if [ -f "$2" ] && [ ! -L "$2" ] && ! cmp -s "$2" "$1" && ! cmp -s "$2" "$last"; then
        cp "$2" "$last.until-$(date -u +%Y%m%dT%H%M%S)"
    fi
    rm -f "$2"
    cp "$1" "$2"
    cp "$1" "$last"
}

# link FOLDER SOURCE: shows each entry of SOURCE in FOLDER, which is two levels down.
link() {
    [ ! -L "$1" ] || return 0
    mkdir -p "$1"
    for entry in "$1"/*; do
        if [ -L "$entry" ] && [ ! -e "$entry" ]; then rm "$entry"; fi
    done
    for entry in "$2"/*; do
        name=$1/${entry##*/}
        if [ -e "$entry" ] && { [ -L "$name" ] || [ ! -e "$name" ]; }; then ln -sfn "../../$entry" "$name"; fi
    done
}

# conceal PATH...: keeps the team's files out of a project's commits.
conceal() {
    exclusions=$(git rev-parse --git-path info/exclude)
    mkdir -p "$(dirname "$exclusions")"
    for path; do
        grep -qxF "/$path" "$exclusions" 2>/dev/null || echo "/$path" >>"$exclusions"
        git ls-files -z -- "$path" | git update-index -z --skip-worktree --stdin
    done
}
