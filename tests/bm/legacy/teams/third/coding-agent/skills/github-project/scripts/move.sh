#!/bin/sh
# move.sh ISSUE STATUS
set -eu
fact() { sed -n "s/^$1: //p" .botminter.workspace; }
project() { gh project "$1" "$(fact project_number)" --owner "$(fact gh_org)" --format json --jq "$2"; }
field='.fields[] | select(.name == "Status")'
gh project item-edit --project-id "$(project view .id)" \
    --id "$(project item-list ".items[] | select(.content.number == $1) | .id")" \
    --field-id "$(project field-list "$field | .id")" \
    --single-select-option-id "$(project field-list "$field | .options[] | select(.name == \"$2\") | .id")"
gh issue comment "$1" --repo "$(fact team_repo)" --body "Status: $BM_STATUS → $2"
