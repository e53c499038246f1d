# The team's workflow. PROCESS.md tells it in words. Run `bm check` after an edit.
name: scrum
display_name: Scrum
description: One member for each role. Every criterion has an id that is followed from requirement to test, and nobody reviews their own code.
version: '1.0.0'
schema_version: '1.0'

coding_agents:
  claude-code: {display_name: Claude Code, binary: claude, context_file: CLAUDE.md, agent_dir: .claude}
default_coding_agent: claude-code

roles:
  - {name: human-assistant, description: Weighs each request for the person who will decide on it}
  - {name: analyst, description: 'Turns requests into criteria, and keeps the documentation true'}
  - {name: architect, description: Designs epics and splits them into stories}
  - {name: developer, description: Builds stories}
  - {name: qe, description: 'Plans how each criterion is tested, and checks that it holds'}
  - {name: reviewer, description: 'Reviews designs, code and documentation'}
  - {name: security, description: Reviews code for what an attacker could do with it}
  - {name: chief-of-staff, description: Answers questions about the team's work and keeps its knowledge in order}

labels:
  - {name: kind/epic, color: '5319E7', description: A change that needs a design and several stories}
  - {name: kind/story, color: '1D76DB', description: One change that can be reviewed and merged by itself}
  - {name: kind/bug, color: 'D73A4A', description: Something does not work as promised}
  - {name: kind/cos, color: 'C5DEF5', description: A question or chore for the chief of staff}

views:
  - {name: Gates and errors, prefixes: [human], also_include: [error]}
  - {name: Epics, prefixes: [epic]}
  - {name: Stories, prefixes: [story]}

entry:
  epic: epic:triage
  story: story:new
  bug: story:refine
  cos: cos:todo

# A hand-off is refused while an id of the artifacts in `covers` is not answered for.
artifacts:
  triage:
    path: projects/{project}/epics/{epic}/triage.md
    sections: [Recommendation, Findings, Scope]
  requirements:
    path: projects/{project}/epics/{epic}/requirements.md
    format: criteria
    sections: [Problem, Out of scope]
  design:
    path: projects/{project}/knowledge/designs/epic-{epic}.md
    sections: [Overview, Architecture, Decisions, Acceptance criteria, Risks]
    covers: [requirements]
  design-review:
    path: projects/{project}/epics/{epic}/design-review.md
    sections: [Verdict, Findings]
  plan:
    path: projects/{project}/epics/{epic}/plan.md
    format: plan
    covers: [requirements]
  acceptance:
    path: projects/{project}/epics/{epic}/acceptance.md
    sections: [Verdict, Evidence]
    covers: [requirements]
  docs:
    path: projects/{project}/epics/{epic}/docs.md
    sections: [Changes, Evidence]
  docs-review:
    path: projects/{project}/epics/{epic}/docs-review.md
    sections: [Verdict, Findings]
  criteria: # for a story that no plan gave any
    path: projects/{project}/epics/{epic}/stories/{issue}/criteria.md
    format: criteria
    sections: [Problem, Out of scope]
  test-design:
    path: projects/{project}/epics/{epic}/stories/{issue}/test-design.md
    sections: [Cases]
    covers: [request, criteria]
  summary:
    path: projects/{project}/epics/{epic}/stories/{issue}/summary.md
    sections: [Changes, Evidence]
  code-review:
    path: projects/{project}/epics/{epic}/stories/{issue}/code-review.md
    sections: [Verdict, Findings]
  security-review:
    path: projects/{project}/epics/{epic}/stories/{issue}/security-review.md
    sections: [Verdict, Findings]
  verification:
    path: projects/{project}/epics/{epic}/stories/{issue}/verification.md
    sections: [Verdict, Evidence]
    covers: [request, criteria]
  report:
    path: reports/{issue}.md
    sections: [Summary, Findings, Changes]

statuses:
  # Epics
  - name: epic:triage
    description: Weighing the request against the code
    event: po.triage
    writes: triage
    next: human:backlog

  - name: human:backlog
    description: Waiting for a person to start the epic or turn it down
    gate: {review: [triage]}
    next: {approved: epic:requirements, rejected: not-planned}

  - name: epic:requirements
    description: Writing the acceptance criteria
    event: analyst.requirements
    reads: [triage]
    writes: requirements
    next: epic:design

  - name: epic:design
    description: Writing the design
    event: arch.design
    reads: [requirements]
    writes: design
    next: epic:design-review

  - name: epic:design-review
    description: Checking the design before a person reads it
    event: review.design
    reads: [requirements, design]
    writes: design-review
    next: {approved: human:design-review, rejected: epic:design}

  - name: human:design-review
    description: Waiting for a person to approve the criteria and the design, and to pick among its options
    gate: {review: [requirements, design, design-review], options: design}
    next: {approved: epic:plan, rejected: epic:requirements} # feedback may change what is wanted

  - name: epic:plan
    description: Splitting the design into stories
    event: arch.plan
    reads: [requirements, design]
    writes: plan
    next: human:plan-review

  - name: human:plan-review
    description: Waiting for a person to approve the plan
    gate: {review: [plan]}
    next: {approved: epic:breakdown, rejected: epic:plan}

  - name: epic:breakdown
    description: Opening an issue for each story
    action: create-stories
    reads: [plan]
    next: epic:in-progress

  - name: epic:in-progress
    description: Waiting for the stories to merge
    action: await-stories
    next: epic:verify

  - name: epic:verify
    description: Trying every criterion on the stories together
    event: qe.verify
    independent: true
    reads: [requirements]
    writes: acceptance
    next: {approved: epic:as-built, rejected: epic:plan}

  - name: epic:as-built
    description: Bringing the design in line with the code
    event: arch.as_built
    reads: [requirements]
    writes: design
    next: epic:docs

  - name: epic:docs
    description: Bringing the project's documentation in line with the code
    event: analyst.docs
    reads: [design]
    writes: docs
    verify: true
    next: epic:docs-review

  - name: epic:docs-review
    description: Following the documentation as a reader would
    event: review.docs
    independent: true
    reads: [design, docs]
    writes: docs-review
    next: {approved: human:accept, rejected: epic:docs}

  - name: human:accept
    description: Waiting for a person to accept the result
    gate: {review: [acceptance, design, docs]}
    next: {approved: epic:merge, rejected: epic:plan} # the feedback becomes follow-up stories

  - name: epic:merge
    description: Merging the documentation and the epic's documents
    action: merge
    next: {done: done, failed: epic:docs}

  # Stories and bugs
  - name: story:new
    description: A story from a plan has its criteria already
    action: route
    next: {has-parent: story:test-design, else: story:refine}

  - name: story:refine
    description: Writing the acceptance criteria
    event: analyst.requirements
    writes: criteria
    next: story:test-design

  - name: story:test-design
    description: Planning a test for each criterion
    event: qe.test_design
    reads: [criteria?, design]
    writes: test-design
    next: story:implement

  - name: story:implement
    description: Writing the tests and the code
    event: dev.implement
    reads: [criteria?, design, test-design]
    writes: summary
    verify: true
    next: story:review

  - name: story:review
    description: Three reviews at once
    parallel:
      - {name: code, event: review.code, independent: true, reads: [criteria?, design, summary], writes: code-review}
      - {name: security, event: security.review, independent: true, reads: [design], writes: security-review}
      - {name: qe, event: qe.verify, independent: true, reads: [criteria?, test-design], writes: verification}
    next: {approved: story:merge, rejected: story:implement}

  - name: story:merge
    description: Merging the code
    action: merge
    next: {done: done, failed: story:implement}

  # The chief of staff's tasks
  - name: cos:todo
    description: With the chief of staff
    event: cos.execute
    writes: report
    next: cos:merge

  - name: cos:merge
    description: Merging the report and any changes to knowledge
    action: merge
    next: done

  # Ends
  - {name: done, description: Merged, close: completed}
  - {name: not-planned, description: Turned down, close: not-planned}
  - {name: error, description: 'Stopped until a person looks; `bm explain` says why'}
