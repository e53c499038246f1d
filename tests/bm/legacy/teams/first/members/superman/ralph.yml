hats:
  board_scanner:
    name: Board scanner
    triggers: [board.scan]
    instructions: |
      1. `dev:implement` → publish `dev.implement`
      Then stop.
  dev_implementer:
    name: Dev implementer
    triggers: [dev.implement, dev.rejected, qe.rejected]
    publishes: [dev.code_review, dev.implement.failed]
    instructions: |
      Read `team/members/{{member_dir}}/knowledge/`, then build it.
      Open a pull request, and move the card.
