hats:
  po_gate:
    name: Po gate
    triggers: [po.gate]
    instructions: Ask a person, and act on the answer.
  lead_breakdown:
    name: Lead breakdown
    triggers: [lead.breakdown]
    instructions: File the stories.
  lead_monitor:
    name: Lead monitor
    triggers: [lead.monitor]
    instructions: Watch the stories.
  lead_plan-create:
    name: Lead plan-create
    triggers: [lead.plan]
    publishes: [lead.plan_review]
    instructions: Write the plan.
  lead_plan-review:
    name: Lead plan-review
    triggers: [lead.plan_review]
    publishes: [lead.plan]
    instructions: Check the plan.
  pr_gate:
    name: Pr gate
    triggers: [snt.gate]
    instructions: Merge it.
  qe_verify:
    name: Qe verify
    triggers: [qe.verify]
    instructions: Try the change.
  dev_implement-red:
    name: Dev implement-red
    triggers: [dev.implement]
    publishes: [dev.green]
    instructions: Write a test that fails.
  dev_implement-green:
    name: Dev implement-green
    triggers: [dev.green]
    publishes: [dev.tidy]
    instructions: Make the test pass.
  dev_implement-review:
    name: Dev implement-review
    triggers: [dev.tidy]
    publishes: [dev.implement, qe.verify]
    instructions: Tidy up, and take the next task.
  qe_monitor:
    name: Qe monitor
    triggers: [qe.monitor]
    instructions: Watch the fix.
  qe_investigate:
    name: Qe investigate
    triggers: [qe.investigate]
    instructions: Find the cause.
  cw_write:
    name: Cw write
    triggers: [cw.write]
    instructions: Write the page.
  cw_review:
    name: Cw review
    triggers: [cw.review]
    instructions: Read the page, then move it to `eng:legal:review`.
  legal:
    name: Legal
    triggers: [legal.review]
    instructions: Check the licences.
