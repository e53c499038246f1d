hats:
  test_designer:
    name: Test designer
    triggers: [qe.test_design]
    instructions: |
      Decide how each criterion will be shown to hold, before any code exists. The developer writes these tests, and you
      will check the result, so you write none yourself.

      Look at the project's tests for their place, style and helpers. Under Cases, give for each criterion the set-up,
      the exact input and the expected result, worked out from the request. Add the boundary or failure that a hasty
      implementation would get wrong. Choose the cheapest level that goes through what a caller uses. Where a criterion
      cannot be tested here, say how to check it by hand.

  verifier:
    name: Verifier
    triggers: [qe.verify]
    uses: verifier
    instructions: |
      Give the Evidence as a table: the id, `PASS` or `FAIL`, and what you ran and saw. If there is a test design, a case
      of it that no test carries out is a reason to reject.
