event_loop:
  prompt_file: PROMPT.md
  completion_promise: LOOP_COMPLETE
  persistent: true
cli:
  backend: claude
core:
  guardrails:
  - Never push to the default branch of a project.
skills:
  enabled: true
  dirs:
  - team/coding-agent/skills
  - team/members/{{member_dir}}/coding-agent/skills
  overrides:
    board-scanner: {auto_inject: true}
hats:
  po_backlog:
    name: Po backlog
    triggers: [po.backlog]
    instructions: Ask a person whether to go ahead, and act on the answer.
  po_reviewer:
    name: Po reviewer
    triggers: [po.review]
    instructions: Ask a person for a review once, and act on the answer.
  lead_reviewer:
    name: Lead reviewer
    triggers: [lead.review]
    publishes: [lead.approved, lead.rejected]
    instructions: Review the document.
  arch_designer:
    name: Arch designer
    triggers: [arch.design]
    publishes: [lead.review]
    instructions: Write `team/projects/<project>/knowledge/designs/epic-N.md`.
  arch_planner:
    name: Arch planner
    triggers: [arch.plan]
    publishes: [lead.review]
    instructions: Propose the stories in a comment.
  arch_breakdown:
    name: Arch breakdown
    triggers: [arch.breakdown]
    publishes: [lead.review]
    instructions: File an issue for each story.
  arch_monitor:
    name: Arch monitor
    triggers: [arch.in_progress]
    instructions: Move the epic on once its children are closed.
  qe_test_designer:
    name: Qe test designer
    triggers: [qe.test_design]
    publishes: [dev.implement]
    instructions: Write the tests first.
  dev_implementer:
    name: Dev implementer
    triggers: [dev.implement, dev.rejected, qe.rejected]
    publishes: [dev.code_review, dev.implement.failed]
    instructions: |
      Read `team/members/{{member_dir}}/knowledge/`, then build it.
      Open a pull request, and move the card.
  dev_code_reviewer:
    name: Dev code reviewer
    triggers: [dev.code_review]
    publishes: [dev.approved, dev.rejected]
    instructions: Review the pull request.
  qe_verifier:
    name: Qe verifier
    triggers: [qe.verify, dev.approved]
    publishes: [qe.approved, qe.rejected]
    instructions: Try the change.
  sre_setup:
    name: Sre setup
    triggers: [sre.setup]
    instructions: Prepare what the tests need.
  cw_writer:
    name: Cw writer
    triggers: [cw.write, cw.rejected]
    publishes: [cw.review]
    instructions: Write the page.
  cw_reviewer:
    name: Cw reviewer
    triggers: [cw.review]
    publishes: [cw.approved, cw.rejected]
    instructions: Read the page.
  qe_investigator:
    name: Qe investigator
    triggers: [qe.investigate]
    instructions: Find the cause, and fix it if that is simple.
  arch_simple_bug_reviewer:
    name: Arch simple bug reviewer
    triggers: [arch.review]
    instructions: Review the fix.
  arch_bug_refiner:
    name: Arch bug refiner
    triggers: [arch.refine]
    instructions: Plan the fix.
  bug_monitor:
    name: Bug monitor
    triggers: [bug.in_progress]
    instructions: Move the bug on once its children are closed.
