name: small
schema_version: '1.0'
roles: [{name: dev}, {name: clerk}]
coding_agents:
  script: {protocol: command, binary: sh, args: ['AGENT'], agent_dir: .agent}
# Its agent keeps notes for the tests, outside its workspace.
guard: {sandbox: off}
limits: {poll: 1s, retry_delay: 0s}
entry: {epic: design, story: build}
artifacts:
  design: {path: 'projects/{project}/knowledge/design-{epic}.md', sections: [Goal, Approach]}
  plan: {path: 'work/{epic}/plan.md', format: plan}
  notes: {path: 'work/{epic}/{issue}-notes.md'}
  review: {path: 'work/{epic}/{issue}-review.md'}
statuses:
  - {name: design, event: design, writes: design, next: design-gate}
  - {name: design-gate, gate: {review: [design]}, next: {approved: plan, rejected: design}}
  - {name: plan, event: plan, reads: [design], writes: plan, next: split}
  - {name: split, action: create-stories, reads: [plan], next: building}
  - {name: building, action: await-stories, next: accept}
  - {name: accept, gate: {review: [plan]}, next: {approved: land, rejected: plan}}
  - {name: build, event: build, reads: [design], writes: notes, verify: true, next: review}
  - {name: review, event: review, reads: [notes], writes: review, next: {approved: land, rejected: build}}
  - {name: land, action: merge, next: {done: done, failed: build}}
  - {name: done, close: completed}
  - {name: error}
