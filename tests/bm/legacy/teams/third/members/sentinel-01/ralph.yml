hats:
  pr_gate:
    name: Pr gate
    triggers: [snt.gate]
    instructions: Merge the pull request if its checks pass.
  pr_triage:
    name: Pr triage
    triggers: [snt.triage]
    instructions: Report pull requests that have no issue.
