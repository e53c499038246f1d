hats:
  design_reviewer: {name: Lead, triggers: [review.design], uses: lead}
  code_reviewer: {name: Code reviewer, triggers: [review.code], uses: code-reviewer}
  docs_reviewer: {name: Documentation reviewer, triggers: [review.docs], uses: docs-reviewer}
