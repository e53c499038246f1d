#!/bin/sh
# A spending log. The ledger has a line per expense, with tabs between the fields: cents, note.
set -eu

ledger=${SPEND_FILE:-$HOME/.spend}
tab=$(printf '\t')

die() {
    printf 'spend: %s\n' "$1" >&2
    exit 1
}

usage() {
    die 'usage: spend add AMOUNT NOTE | list'
}

# 4.50 -> 450
to_cents() {
    case $1 in
        *[!0-9.]* | *.*.* | 0[0-9]*) ;;
        ?*.??) echo $((${1%.*} * 100 + 1${1#*.} - 100)) && return ;; # the 1 keeps 08 from being read as octal
    esac
    die "write the amount like 4.50, not '$1'"
}

# 450 -> 4.50
money() {
    printf '%d.%02d' $(($1 / 100)) $(($1 % 100))
}

add() {
    [ $# -eq 2 ] || usage
    cents=$(to_cents "$1")
    case $2 in '' | *[[:cntrl:]]*) die 'the note must be one line of text' ;; esac
    printf '%s\t%s\n' "$cents" "$2" >>"$ledger"
}

list() {
    [ $# -eq 0 ] || usage
    [ -f "$ledger" ] || return 0
    while IFS=$tab read -r cents note; do
        printf '%8s  %s\n' "$(money "$cents")" "$note"
    done <"$ledger"
}

case ${1-} in
    add | list) "$@" ;;
    *) usage ;;
esac
