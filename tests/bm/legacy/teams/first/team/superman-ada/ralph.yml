event_loop:
  prompt_file: PROMPT.md
  completion_promise: LOOP_COMPLETE
  persistent: true
  starting_event: board.scan
cli:
  backend: claude
core:
  guardrails:
  - Never push to the default branch of a project.
skills:
  enabled: true
  dirs:
  - .botminter/agent/skills
hats:
  board_scanner:
    name: Board scanner
    triggers: [board.scan, board.rescan]
    instructions: |
      Each time:

      1. Pull `.botminter/`, and list the cards.
      2. Auto-advance before anything else:
         - `arch:sign-off` → set status to `po:merge`, and comment
         - `po:merge` → set status to `done`, comment,
           and close the issue
      3. Dispatch one card:
         - `po:triage`, `po:backlog`, `po:ready` → publish `po.backlog`
         - `po:design-review`, `po:plan-review`, `po:accept` → publish `po.review`
         - `lead:design-review`, `lead:plan-review`, `lead:breakdown-review` → publish `lead.review`
         - `arch:breakdown` → publish `arch.breakdown`
         - `arch:plan` → publish `arch.plan`
         - `arch:design` → publish `arch.design`
         - `arch:in-progress` → publish `arch.in_progress`
         - `qe:test-design` → publish `qe.test_design`
         - `dev:implement` → publish `dev.implement`
         - `qe:verify` → publish `qe.verify`
         - `dev:code-review` → publish `dev.code_review`
         - `sre:infra-setup` → publish `sre.setup`
         - `cw:write` → publish `cw.write`
         - `cw:review` → publish `cw.review`
         - No card → publish `LOOP_COMPLETE`

      Priority: `po:triage` > `po:design-review` > `po:plan-review` > `po:accept` > `lead:design-review` >
      `lead:plan-review` > `lead:breakdown-review` > `arch:breakdown` > `arch:plan` > `arch:design` >
      `po:backlog` > `po:ready` > `arch:in-progress` > `qe:test-design` > `dev:implement` >
      `qe:verify` > `dev:code-review` > `sre:infra-setup` > `cw:write` > `cw:review`
  po_backlog:
    name: Po backlog
    triggers: [po.backlog]
    instructions: Ask a person whether to go ahead, and act on the answer.
  po_reviewer:
    name: Po reviewer
    triggers: [po.review]
    default_publishes: board.rescan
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
    instructions: Write `.botminter/projects/<project>/knowledge/designs/epic-N.md`.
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
      Read `.botminter/team/{{member_dir}}/knowledge/`, then build it.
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
