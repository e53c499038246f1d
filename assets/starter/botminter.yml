# After an edit, run `bm check`, `bm profiles test` and `bm graph --write` in this folder.
name: 'starter'
description: Build a story, review it, and merge it once a person agrees.
version: '0.1.0'
schema_version: '1.0'

# A role's hats are in roles/<role>/ralph.yml.
roles:
  - {name: engineer, description: Builds and reviews}

# Where each type of issue starts.
entry:
  story: build

# What hats write. A hand-off is refused while one of the `sections` is missing or empty.
artifacts:
  summary: {path: 'work/{issue}/summary.md', sections: [Changes, Evidence]}
  review: {path: 'work/{issue}/review.md', sections: [Verdict, Findings]}

# The board's columns. `next` maps each outcome of a status's step to another status.
statuses:
  - {name: build, event: code.build, writes: summary, verify: true, next: review}
  - {name: review, event: code.review, reads: [summary], writes: review, next: {approved: sign-off, rejected: build}}
  - {name: sign-off, gate: {review: [summary, review]}, next: {approved: merge, rejected: build}}
  - {name: merge, action: merge, next: {done: done, failed: build}}
  - {name: done, close: completed}
