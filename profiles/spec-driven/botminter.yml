# The team's workflow. PROCESS.md tells it in words. Run `bm check` after an edit.
name: spec-driven
display_name: Spec-driven
description: Each change is written as requirements first, checked against them, and then merged into the project's living specs.
version: '1.0.0'
schema_version: '1.0'

coding_agents:
  claude-code: {display_name: Claude Code, binary: claude, context_file: CLAUDE.md, agent_dir: .claude}
default_coding_agent: claude-code

roles:
  - {name: engineer, description: 'Takes a change from exploration to verification, one hat at a time'}

labels:
  - {name: kind/change, color: '1D76DB', description: A change to what the product does}

views:
  - {name: Gates and errors, prefixes: [human], also_include: [error]}

entry:
  change: explore

artifacts:
  specs: # only `action: archive` writes here
    path: projects/{project}/knowledge/specs
    format: specs
  exploration:
    path: projects/{project}/changes/{issue}/exploration.md
    sections: [Today, Approaches, Recommendation]
  proposal:
    path: projects/{project}/changes/{issue}/proposal.md
    sections: [Intent, Scope, Approach, Rollback]
  spec-change:
    path: projects/{project}/changes/{issue}/specs.md
    format: spec-change
  design:
    path: projects/{project}/changes/{issue}/design.md
    sections: [Overview, Architecture, Decisions, Risks]
  tasks:
    path: projects/{project}/changes/{issue}/tasks.md
    sections: [Tasks, Requirements]
    covers: [spec-change]
  summary:
    path: projects/{project}/changes/{issue}/summary.md
    sections: [Changes, Evidence]
  verification:
    path: projects/{project}/changes/{issue}/verification.md
    sections: [Verdict, Compliance matrix]
    covers: [spec-change]

statuses:
  - name: explore
    description: Reading the code and the specs
    event: sdd.explore
    reads: [specs]
    writes: exploration
    next: propose

  - name: propose
    description: Writing the proposal
    event: sdd.propose
    reads: [exploration]
    writes: proposal
    next: human:proposal

  - name: human:proposal
    description: Waiting for a person to approve the proposal
    gate: {review: [proposal]}
    next: {approved: specify, rejected: propose}

  - name: specify
    description: Writing the requirements and the design, at the same time
    parallel:
      - {name: specs, event: sdd.spec, reads: [proposal, specs], writes: spec-change}
      - {name: design, event: sdd.design, reads: [proposal, exploration], writes: design}
    next: tasks

  - name: tasks
    description: Listing the work
    event: sdd.tasks
    reads: [spec-change, design]
    writes: tasks
    next: {done: human:plan, rejected: specify} # where the two disagree

  - name: human:plan
    description: Waiting for a person to approve the requirements, the design and the tasks
    gate: {review: [spec-change, design, tasks]}
    next: {approved: apply, rejected: specify}

  - name: apply
    description: Writing the tests and the code
    event: sdd.apply
    reads: [spec-change, design, tasks]
    writes: summary
    verify: true
    next: verify

  - name: verify
    description: Trying each requirement
    event: sdd.verify
    reads: [spec-change, design]
    writes: verification
    next: {approved: merge, rejected: apply}

  # The code lands first, so that the specs never promise what is not there.
  - name: merge
    description: Merging the code
    action: merge
    next: {done: archive, failed: apply}

  - name: archive
    description: Merging the requirements into the living specs
    action: archive
    reads: [spec-change]
    writes: specs
    next: {done: publish, failed: reconcile}

  - name: reconcile
    description: Rewriting requirements that another change reached first
    event: sdd.spec
    reads: [proposal, specs]
    writes: spec-change
    next: human:reconciled

  - name: human:reconciled
    description: Waiting for a person to approve the rewritten requirements
    gate: {review: [spec-change]}
    next: {approved: archive, rejected: reconcile}

  - name: publish
    description: Merging the specs
    action: merge
    next: done

  - {name: done, description: 'Merged, and in the specs', close: completed}
  - {name: error, description: 'Stopped until a person looks; `bm explain` says why'}
