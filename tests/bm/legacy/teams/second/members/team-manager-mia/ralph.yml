hats:
  executor:
    name: Executor
    triggers: [mgr.execute]
    instructions: Do what the issue asks.
