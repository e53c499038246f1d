# This repository is a team repo, and its one project is itself. PROCESS.md tells the workflow in words.
name: boardmates
display_name: Boardmates
description: The team that develops Boardmates
version: '1.0.0'
schema_version: '1.0'

coding_agents:
  claude-code:
    display_name: Claude Code
    binary: claude
    context_file: CLAUDE.md
    agent_dir: .claude
default_coding_agent: claude-code

roles:
  - {name: engineer, description: 'Designs, plans and builds'}
  - {name: reviewer, description: Reviews changes and merges them}

projects:
  - name: boardmates
    fork_url: '.'
    verify: ['cargo test --locked']

labels:
  - {name: kind/epic, color: '5319E7', description: 'A new or changed command, key or stored format'}
  - {name: kind/story, color: '1D76DB', description: One change that can be reviewed and merged by itself}
  - {name: kind/bug, color: 'D73A4A', description: Something does not work as documented}

entry: {epic: design, story: implement, bug: implement}

artifacts:
  design:
    path: projects/{project}/epics/{epic}/design.md
    sections: [Overview, Architecture, Compatibility, Acceptance criteria]
  plan:
    path: projects/{project}/epics/{epic}/plan.md
    format: plan
  summary:
    path: projects/{project}/epics/{epic}/stories/{issue}/summary.md
    sections: [Changes, Evidence]
  review:
    path: projects/{project}/epics/{epic}/stories/{issue}/review.md
    sections: [Verdict, Findings]

statuses:
  # Epics
  - {name: design, event: arch.design, writes: design, next: design-review}
  - {name: design-review, gate: {review: [design]}, next: {approved: plan, rejected: design}}
  - {name: plan, event: arch.plan, reads: [design], writes: plan, next: breakdown}
  - {name: breakdown, action: create-stories, reads: [plan], next: in-progress}
  - {name: in-progress, action: await-stories, next: accept}
  - {name: accept, gate: {review: [design, plan]}, next: {approved: merge-epic, rejected: plan}}
  - {name: merge-epic, action: merge, role: reviewer, next: {done: done, failed: error}}

  # Stories and bugs
  - {name: implement, event: dev.implement, reads: [design], writes: summary, verify: true, next: review}
  - name: review
    event: dev.review
    reads: [design, summary]
    writes: review
    next: {approved: merge, rejected: implement}
  - {name: merge, action: merge, role: reviewer, next: {done: done, failed: implement}}

  - {name: done, close: completed}
  - {name: error}
