name: bench
schema_version: '1.0'
roles: [{name: dev}]
coding_agents:
  script: {protocol: command, binary: sh, args: ['AGENT', 'SECONDS']}
# The agent keeps its log outside its workspace.
guard: {sandbox: off}
limits: {poll: POLL}
entry: {epic: design, story: build, chain: step-0}
artifacts:
  design: {path: 'projects/{project}/knowledge/designs/epic-{epic}.md'}
  notes: {path: 'projects/{project}/epics/{epic}/stories/{issue}/summary.md'}
  review: {path: 'projects/{project}/epics/{epic}/stories/{issue}/review.md'}
statuses:
  - {name: backlog}
  - {name: design, event: design, writes: design, next: design-review}
  - {name: design-review, gate: {review: [design]}, next: {approved: design, rejected: merge}}
  - {name: build, event: build, writes: notes, verify: true, next: review}
  - {name: review, event: review, reads: [notes], writes: review, next: {approved: merge, rejected: build}}
  - {name: merge, action: merge, next: {done: done, failed: build}}
  - {name: done, close: completed}
  - {name: error}
