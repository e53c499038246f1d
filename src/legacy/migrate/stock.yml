# The steps that `bm migrate` gives to the statuses of BotMinter's stock profiles.
# A status is named without its owner: `dev:implement` is `eng:dev:implement` too.
# Of a list of targets, the first that the team can work is taken.
entry:
  epic: [po:triage]
  story: [qe:test-design, dev:implement, dev:ready]
  task: [qe:test-design, dev:implement, dev:ready]
  bug: [bug:investigate, qe:investigate, dev:implement]
  docs: [cw:write]

artifacts:
  design: "{path: 'projects/{project}/knowledge/designs/epic-{epic}.md'}"
  design-review: "{path: 'projects/{project}/epics/{epic}/design-review.md'}"
  plan: "{path: 'projects/{project}/epics/{epic}/plan.md', format: plan}"
  plan-review: "{path: 'projects/{project}/epics/{epic}/plan-review.md'}"
  tests: "{path: 'projects/{project}/epics/{epic}/stories/{issue}/tests.md'}"
  summary: "{path: 'projects/{project}/epics/{epic}/stories/{issue}/summary.md'}"
  review: "{path: 'projects/{project}/epics/{epic}/stories/{issue}/review.md'}"
  verification: "{path: 'projects/{project}/epics/{epic}/stories/{issue}/verification.md'}"
  diagnosis: "{path: 'projects/{project}/bugs/{issue}/diagnosis.md'}"

steps:
  - statuses: [po:triage]
    gate: []
    next: {approved: [po:backlog]}
    note: is now a plain gate. Close an epic to turn it down; a rejection stops it in `error`.
  - statuses: [po:backlog]
    gate: []
    next: {approved: [arch:design, lead:plan]}
  - statuses: [arch:design]
    writes: design
    next: {done: [lead:design-review, po:design-review]}
  - statuses: [lead:design-review]
    reads: [design]
    writes: design-review
    next: {approved: [po:design-review], rejected: [arch:design]}
  - statuses: [po:design-review]
    gate: [design, design-review]
    next: {approved: [arch:plan], rejected: [arch:design]}
  - statuses: [arch:plan, lead:plan]
    reads: [design]
    writes: plan
    next: {done: [lead:plan-review, po:plan-review]}
  - statuses: [lead:plan-review]
    reads: [design, plan]
    writes: plan-review
    next: {approved: [po:plan-review], rejected: [arch:plan]}
  - statuses: [po:plan-review]
    gate: [plan, plan-review]
    next: {approved: [arch:breakdown, lead:breakdown], rejected: [arch:plan, lead:plan]}
  - statuses: [arch:breakdown, lead:breakdown]
    action: create-stories
    reads: [plan]
    next: {done: [po:ready, arch:in-progress, lead:monitor]}
    note: makes stories from a plan file. Send an epic that was planned in a comment back to planning, or it stops here.
  - statuses: [lead:breakdown-review]
    action: advance
    next: {done: [po:ready]}
  - statuses: [po:ready]
    gate: [plan]
    next: {approved: [arch:in-progress]}
  - statuses: [arch:in-progress, lead:monitor]
    action: await-stories
    next: {done: [po:accept]}
  - statuses: [po:accept]
    gate: [design, plan]
    next: {approved: [gate:merge, po:merge], rejected: [arch:plan, lead:plan]}
    note: is for epics. A rejection now leads to a new plan, and a story ends at its merge.

  - statuses: [qe:test-design]
    reads: [design]
    writes: tests
    changes_code: true
    next: {done: [dev:implement]}
  - statuses: [dev:implement]
    reads: [design, tests, diagnosis]
    writes: summary
    changes_code: true
    verify: true
    next: {done: [dev:code-review, qe:verify]}
  - statuses: [dev:code-review]
    reads: [design, summary]
    writes: review
    next: {approved: [qe:verify], rejected: [dev:implement]}
  - statuses: [qe:verify]
    reads: [diagnosis]
    writes: verification
    next: {approved: [arch:sign-off, gate:merge, po:merge], rejected: [dev:implement]}
  - statuses: [arch:sign-off]
    action: advance
    next: {done: [gate:merge, po:merge]}
  - statuses: [gate:merge, po:merge]
    action: merge
    next: {done: [done], failed: [dev:implement]}
    note: >-
      merges pull requests by itself, once the project's `verify` commands pass. Checks that are written in prose, as in
      `merge-gate.md`, no longer run. To have a person approve each story, make the status before it a gate.
  - statuses: [sre:infra-setup, sre:setup]
    writes: summary
    changes_code: true
    verify: true
    next: {done: [dev:code-review, qe:verify]}
    note: now leads on to review, and not back to where the issue came from.
  - statuses: [cw:write]
    reads: [design]
    writes: summary
    changes_code: true
    verify: true
    next: {done: [cw:review]}
  - statuses: [cw:review]
    reads: [summary]
    writes: review
    next: {approved: [gate:merge, po:merge], rejected: [cw:write]}

  - statuses: [bug:investigate]
    writes: diagnosis
    changes_code: true
    next: {simple: [arch:review], complex: [arch:refine]}
  - statuses: [arch:review]
    reads: [diagnosis]
    writes: review
    next: {approved: [qe:verify], rejected: [arch:refine]}
  - statuses: [arch:refine]
    reads: [diagnosis]
    writes: plan
    next: {done: [po:plan-review]}
    note: sends a complex bug the way of an epic, since an edge cannot depend on an issue's type.
  - statuses: [bug:breakdown]
    action: create-stories
    reads: [plan]
    next: {done: [bug:in-progress]}
  - statuses: [bug:in-progress]
    action: await-stories
    next: {done: [qe:verify]}
  - statuses: [qe:investigate]
    writes: diagnosis
    next: {done: [dev:implement]}
    note: now hands the bug itself on to be fixed, and files no story for it.
  - statuses: [qe:monitor]
    action: await-stories
    next: {done: [gate:merge]}

  - statuses: [done]
    close: completed
