# The team's workflow. PROCESS.md tells it in words. Run `bm check` after an edit.
name: agentic-sdlc-minimal
display_name: Agentic SDLC (minimal)
description: Design, plan, build test first, review and merge. People approve the design, the plan and the result.
version: '1.0.0'
schema_version: '1.0'

coding_agents:
  claude-code:
    display_name: Claude Code
    binary: claude
    context_file: CLAUDE.md
    agent_dir: .claude
default_coding_agent: claude-code

# A role's hats are in roles/<role>/ralph.yml. Hiring copies that folder to members/.
roles:
  - name: engineer
    description: Designs, plans, tests, builds, reviews and documents, one hat at a time
  - name: sentinel
    description: Merges finished work once it passes the project's checks on the current base
  - name: chief-of-staff
    description: Answers questions about the team's work and keeps its knowledge in order

labels:
  - {name: kind/epic, color: '5319E7', description: A change that needs a design and several stories}
  - {name: kind/story, color: '1D76DB', description: One change that can be reviewed and merged by itself}
  - {name: kind/task, color: '1D76DB', description: Another name for a story}
  - {name: kind/bug, color: 'D73A4A', description: Something does not work as promised}
  - {name: kind/docs, color: '0E8A16', description: A change to documentation only}
  - {name: kind/infra, color: 'FBCA04', description: 'A change to build, CI or deployment files'}
  - {name: kind/cos, color: 'C5DEF5', description: A question or chore for the chief of staff}

# Tabs of a GitHub board, which `bm projects sync` makes. A prefix takes every status that starts with it and a colon.
views:
  - {name: Gates and errors, prefixes: [human], also_include: ['eng:po:backlog', error]}
  - {name: Design and planning, prefixes: ['eng:po', 'eng:arch', 'eng:lead']}
  - {name: Stories and bugs, prefixes: ['eng:qe', 'eng:dev', 'eng:bug']}
  - {name: Docs and infrastructure, prefixes: ['eng:cw', 'eng:sre']}
  - {name: Sentinel, prefixes: [snt]}
  - {name: Chief of staff, prefixes: [cos]}

# Where each type of issue starts.
entry:
  epic: eng:po:triage
  story: eng:qe:test-design
  task: eng:qe:test-design
  bug: eng:bug:investigate
  docs: eng:cw:write
  infra: eng:sre:infra-setup
  cos: cos:exec:todo

# What hats write, as paths in this repository. A hand-off is refused while one of the `sections` is missing or empty.
# {epic} is the issue's parent, or the issue itself when it has none.
artifacts:
  triage:
    path: projects/{project}/epics/{epic}/triage.md
    sections: [Recommendation, Findings, Scope]
  design: # under knowledge/, so that later work finds it
    path: projects/{project}/knowledge/designs/epic-{epic}.md
    sections: [Overview, Architecture, Decisions, Acceptance criteria, Risks]
  design-review:
    path: projects/{project}/epics/{epic}/design-review.md
    sections: [Verdict, Findings]
  plan:
    path: projects/{project}/epics/{epic}/plan.md
    format: plan
  plan-review:
    path: projects/{project}/epics/{epic}/plan-review.md
    sections: [Verdict, Findings]
  tests:
    path: projects/{project}/epics/{epic}/stories/{issue}/tests.md
    sections: [Coverage, Results]
  summary:
    path: projects/{project}/epics/{epic}/stories/{issue}/summary.md
    sections: [Changes, Evidence]
  review:
    path: projects/{project}/epics/{epic}/stories/{issue}/review.md
    sections: [Verdict, Findings]
  verification:
    path: projects/{project}/epics/{epic}/stories/{issue}/verification.md
    sections: [Verdict, Evidence]
  diagnosis:
    path: projects/{project}/bugs/{issue}/diagnosis.md
    sections: [Reproduction, Cause, Fix]
  fix-plan:
    path: projects/{project}/bugs/{issue}/plan.md
    format: plan
  report:
    path: reports/{issue}.md
    sections: [Summary, Findings, Changes]

# The board's columns. Each has at most one step:
#   event   an agent wears the hat that this triggers; it is given `reads` and must leave `writes`.
#           With `verify`, bm then runs the project's verify commands and the invariants' checks.
#   gate    a person approves or rejects the artifacts in `review`
#   action  bm does the work itself, with no agent
#   close   the issue ends here
# `next` maps the step's outcome to a status. Every artifact in `reads` costs tokens on each run. A `?` marks
# one that only some routes write, and a story with no epic gets no design.
statuses:
  # Epics
  - name: eng:po:triage
    description: Weighing the request against the code
    event: po.backlog
    writes: triage
    next: eng:po:backlog # whatever triage advises, a person decides

  - name: eng:po:backlog
    description: Waiting for a person to start the epic or turn it down
    gate: {review: [triage]}
    next:
      approved: eng:arch:design
      rejected: not-planned

  - name: eng:arch:design
    description: Writing the design
    event: arch.design
    reads: [triage]
    writes: design
    next: eng:lead:design-review

  - name: eng:lead:design-review
    description: Checking the design before a person reads it
    event: lead.review
    reads: [design]
    writes: design-review
    next:
      approved: human:po:design-review
      rejected: eng:arch:design

  - name: human:po:design-review
    description: Waiting for a person to approve the design
    gate: {review: [design, design-review]}
    next:
      approved: eng:arch:plan
      rejected: eng:arch:design

  - name: eng:arch:plan
    description: Splitting the design into stories
    event: arch.plan
    reads: [design]
    writes: plan
    next: eng:lead:plan-review

  - name: eng:lead:plan-review
    description: Checking the plan before a person reads it
    event: lead.review
    reads: [design, plan]
    writes: plan-review
    next:
      approved: human:po:plan-review
      rejected: eng:arch:plan

  - name: human:po:plan-review
    description: Waiting for a person to approve the plan
    gate: {review: [plan, plan-review]}
    next:
      approved: eng:arch:breakdown
      rejected: eng:arch:plan

  - name: eng:arch:breakdown
    description: Opening an issue for each story
    action: create-stories
    reads: [plan]
    next: eng:arch:in-progress

  - name: eng:arch:in-progress
    description: Waiting for the stories to merge
    action: await-stories
    next: human:po:accept

  - name: human:po:accept
    description: Waiting for a person to accept the result
    gate: {review: [design, plan]}
    next:
      approved: snt:gate:merge-epic
      rejected: eng:arch:plan # the feedback becomes follow-up stories

  - name: snt:gate:merge-epic
    description: Merging the documents of an epic or a complex bug
    action: merge
    role: sentinel
    next:
      done: done
      failed: error # no code to repair: a person settles the conflict

  # Stories
  - name: eng:qe:test-design
    description: Writing tests that fail until the story is built
    event: qe.test_design
    reads: [design]
    writes: tests
    next: eng:dev:implement

  - name: eng:dev:implement
    description: Writing the code
    event: dev.implement
    reads: [design, tests?, diagnosis?]
    writes: summary
    verify: true
    next: eng:dev:code-review

  - name: eng:dev:code-review
    description: Reading the change
    event: dev.code_review
    reads: [design, diagnosis?, summary]
    writes: review
    next:
      approved: eng:qe:verify
      rejected: eng:dev:implement

  - name: eng:qe:verify
    description: Trying the change as a user would
    event: qe.verify
    reads: [diagnosis?] # not the summary: the verifier judges the product, not its author's account
    writes: verification
    next:
      approved: eng:arch:sign-off
      rejected: eng:dev:implement

  - name: eng:arch:sign-off
    description: Reviewed and verified
    action: advance # make this a gate to have a person approve each story
    next: snt:gate:merge

  - name: snt:gate:merge
    description: Merging the code
    action: merge
    role: sentinel
    next:
      done: done
      failed: eng:dev:implement

  # Bugs. A simple one joins the stories above; a complex one is split into stories of its own.
  - name: eng:bug:investigate
    description: Reproducing the bug and finding its cause
    event: qe.investigate
    writes: diagnosis
    next:
      simple: eng:dev:implement
      complex: eng:arch:refine

  - name: eng:arch:refine
    description: Planning the fix for a complex bug
    event: arch.refine
    reads: [diagnosis]
    writes: fix-plan
    next: human:po:fix-review

  - name: human:po:fix-review
    description: Waiting for a person to approve the plan for the fix
    gate: {review: [fix-plan, diagnosis]}
    next:
      approved: eng:bug:breakdown
      rejected: eng:arch:refine

  - name: eng:bug:breakdown
    description: Opening an issue for each part of the fix
    action: create-stories
    reads: [fix-plan]
    next: eng:bug:in-progress

  - name: eng:bug:in-progress
    description: Waiting for the parts of the fix to merge
    action: await-stories
    next: eng:bug:verify

  - name: eng:bug:verify
    description: Checking that the bug is gone
    event: qe.verify
    reads: [diagnosis]
    writes: verification
    next:
      approved: snt:gate:merge-epic
      rejected: eng:arch:refine

  # Documentation
  - name: eng:cw:write
    description: Writing documentation
    event: cw.write
    reads: [design]
    writes: summary
    verify: true
    next: eng:cw:review

  - name: eng:cw:review
    description: Following the documentation as a reader would
    event: cw.review
    reads: [summary]
    writes: review
    next:
      approved: snt:gate:merge-docs
      rejected: eng:cw:write

  - name: snt:gate:merge-docs
    description: Merging documentation
    action: merge
    role: sentinel
    next:
      done: done
      failed: eng:cw:write

  # Infrastructure
  - name: eng:sre:infra-setup
    description: Changing build, CI or deployment files
    event: sre.setup
    reads: [design]
    writes: summary
    verify: true
    next: eng:sre:review

  - name: eng:sre:review
    description: Reading the infrastructure change
    event: dev.code_review
    reads: [design, summary]
    writes: review
    next:
      approved: snt:gate:merge-infra
      rejected: eng:sre:infra-setup

  - name: snt:gate:merge-infra
    description: Merging the infrastructure change
    action: merge
    role: sentinel
    next:
      done: done
      failed: eng:sre:infra-setup

  # Chief-of-staff tasks. These need no project.
  - name: cos:exec:todo
    description: With the chief of staff
    event: cos.execute
    writes: report
    next: cos:exec:merge

  - name: cos:exec:merge
    description: Merging the report and any changes to knowledge
    action: merge
    next:
      done: cos:exec:done
      failed: error # no code to repair: a person settles the conflict

  - name: cos:exec:done
    description: The report is in reports/
    close: completed

  # Ends
  - name: done
    description: Merged
    close: completed

  - name: not-planned
    description: Turned down
    close: not-planned

  - name: error
    description: Stopped until a person looks; `bm explain` says why
