core:
  guardrails: [Keep it small.]
hats:
  designer: {triggers: [design], instructions: Design it.}
  planner: {triggers: [plan], instructions: Plan it.}
  builder: {triggers: [build], access: write, instructions: Build it.}
  reviewer: {triggers: [review], instructions: Review it.}
