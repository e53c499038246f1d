# The team's workflow. PROCESS.md tells it in words. Run `bm check` after an edit.
name: maintainer
display_name: Maintainer
description: For one person with a busy repository. It triages issues, reviews pull requests, and builds what you ask for.
version: '1.0.0'
schema_version: '1.0'

lives_in_project: true # one repository, and one set of issue numbers
documents: discard # the hats' notes stay off the default branch

coding_agents:
  claude-code: {display_name: Claude Code, binary: claude, context_file: CLAUDE.md, agent_dir: .claude}
default_coding_agent: claude-code

roles:
  - {name: maintainer, description: Helps the person who maintains this repository}

labels:
  - {name: kind/build, color: '1D76DB', description: Have the team build this}
  - {name: kind/explore, color: '5319E7', description: Talk this through to a spec}
  - {name: trivial, color: 'C2E0C6', description: Small enough to build without a plan}
  - {name: needs-info, color: 'FBCA04', description: Waiting for the reporter}

views:
  - {name: Gates and errors, prefixes: [human], also_include: [error]}
  - {name: Triaged, also_include: [triaged]}

entry:
  build: build:new
  explore: explore

intake:
  - {take: issues, from: anyone, status: triage:gather}
  - {take: pull-requests, from: anyone, status: pull:review}
  - {command: build, status: build:new}
  - {command: explore, status: explore}
  - {command: triage, status: triage:gather}

schedules: # in UTC
  - name: health
    cron: '0 8 * * MON'
    title: Health report, {date}
    status: health:activity
  - name: tidy-up
    enabled: false # it spends money that nobody asked for, so it is yours to switch on
    cron: '0 3 * * *'
    only_when_idle: true
    title: Tidy-up, {date}
    status: tidy

# `proposes` is all that a hat can have done on the board.
artifacts:
  open:
    path: handoffs/{issue}/open.md
  triage:
    path: handoffs/{issue}/triage.md
    sections: [Findings]
    proposes:
      labels: [bug, enhancement, question, documentation, duplicate, needs-info, good first issue, trivial]
      duplicate: true
      comment: true
  pull-review:
    path: handoffs/{issue}/pull-review.md
    sections: [Comment]
    proposes: {comment: true}
  spec:
    path: handoffs/{issue}/spec.md
    format: criteria
    sections: [Problem, Behaviour, Out of scope]
  guardrails:
    path: handoffs/{issue}/guardrails.md
    sections: [Checks]
    proposes: {issues: 1}
  approach:
    path: handoffs/{issue}/approach.md
    sections: [Overview, Architecture, Acceptance criteria]
  summary:
    path: handoffs/{issue}/summary.md
    sections: [Changes, Evidence]
  review:
    path: handoffs/{issue}/review.md
    sections: [Verdict, Findings]
  activity:
    path: handoffs/{issue}/activity.md
  health:
    path: handoffs/{issue}/health.md
    sections: [Comment]
    proposes: {comment: true, issues: 3}

statuses:
  # New issues
  - name: triage:gather
    description: Listing the open issues, to find duplicates among
    action: snapshot
    writes: open
    next: triage

  - name: triage
    description: Labelling the issue
    event: triage
    reads: [open]
    writes: triage
    next: triaged

  - name: triaged
    description: Waiting for `/bm build`, `/bm explore`, or nothing at all

  # Other people's pull requests
  - name: pull:review
    description: Reviewing a pull request
    event: pull.review
    writes: pull-review
    next: done

  # /bm explore
  - name: explore
    description: Asking questions until a spec can be written
    event: explore
    reads: [triage?]
    writes: spec
    next: human:spec

  - name: human:spec
    description: Waiting for a person to approve the spec
    gate: {review: [spec]}
    next: {approved: triaged, rejected: explore}

  # /bm build
  - name: build:new
    description: Trivial work needs no plan
    action: route
    next: {trivial: build:execute, else: build:guardrails}

  - name: build:guardrails
    description: Finding out whether a change could be checked
    event: build.guardrails
    reads: [spec?]
    writes: guardrails
    next: {done: build:architect, trivial: build:execute}

  - name: build:architect
    description: Planning the change
    event: build.architect
    reads: [triage?, spec?, guardrails]
    writes: approach
    next: build:execute

  - name: build:execute
    description: Writing the code
    event: build.execute
    reads: [spec?, guardrails?, approach?]
    writes: summary
    verify: true
    rounds: {limit: 3, then: human:pull-request} # the first go and two fixes; what is left is yours to judge
    next: build:review

  - name: build:review
    description: Reading the change
    event: build.review
    reads: [spec?, approach?, summary]
    writes: review
    next: {approved: human:pull-request, rejected: build:execute}

  - name: human:pull-request
    description: Waiting for a person to approve the change, or to merge its pull request
    gate: {review: [summary?, review?]}
    next: {approved: build:merge, rejected: build:execute}

  - name: build:merge
    description: Merging the code
    action: merge
    next: {done: done, failed: build:execute}

  # Schedules
  - name: health:activity
    description: Listing the week's commits
    run: git log --since=1.week --first-parent --max-count=80 --date=short --format='%h %ad %s'
    writes: activity
    next: health:gather

  - name: health:gather
    description: Listing what is open
    action: snapshot
    writes: open
    next: health

  - name: health
    description: Writing the weekly report
    event: health
    reads: [activity, open]
    writes: health
    next: done

  - name: tidy
    description: Making one small improvement
    event: tidy
    writes: summary
    verify: true
    next: {done: build:review, nothing: not-planned}

  # Ends
  - {name: done, description: Finished, close: completed}
  - {name: not-planned, description: Nothing was worth doing, close: not-planned}
  - {name: error, description: 'Stopped until a person looks; `bm explain` says why'}
