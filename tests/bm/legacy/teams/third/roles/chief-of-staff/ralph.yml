hats:
  executor:
    name: Executor
    triggers: [cos.execute]
    instructions: Do what the issue asks.
