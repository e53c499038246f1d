hats:
  implementer:
    name: Developer
    triggers: [dev.implement]
    access: write
    uses: developer
    instructions: |
      Write the tests of the test design first, and watch them fail. If the work came back, you have three reviews:
      answer all of them in this one round.
