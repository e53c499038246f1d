name: simulated
roles: [{name: dev}]
approvers: [owner]
limits: {poll: 15s, lease: 1m, retry_delay: 5s, keep: KEEP}
projects: [{name: app, fork_url: 'sim:app', verify: [test]}]
entry: {epic: design, story: build}
artifacts:
  design: {path: '{epic}/design.md'}
  plan: {path: '{epic}/plan.md', format: plan}
  notes: {path: '{epic}/{issue}-notes.md'}
  review: {path: '{epic}/{issue}-review.md'}
statuses:
  - {name: design, event: design, writes: design, next: design-gate}
  - {name: design-gate, gate: {review: [design]}, next: {approved: plan, rejected: design}}
  - {name: plan, event: plan, reads: [design], writes: plan, next: split}
  - {name: split, action: create-stories, reads: [plan], next: building}
  - {name: building, action: await-stories, next: accept}
  - {name: accept, gate: {review: [plan]}, next: {approved: land, rejected: plan}}
  - {name: build, event: build, writes: notes, verify: true, next: review}
  - name: review
    parallel: [{name: code, event: review, reads: [notes], writes: review}, {name: security, event: review}]
    next: {approved: land, rejected: build}
  - {name: land, action: merge, next: {done: done, failed: build}}
  - {name: done, close: completed}
