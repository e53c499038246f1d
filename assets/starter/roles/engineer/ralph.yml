# `uses` starts a hat from hats/<name>.md, or from the built-in hat of that name. `instructions` are added to that.
hats:
  builder:
    triggers: [code.build]
    access: write
    uses: developer
  reviewer:
    triggers: [code.review]
    uses: code-reviewer
    instructions: A person reads your verdict next, so point them to what most needs their judgement.
