hats:
  backlog: {name: Product owner, triggers: [po.triage], uses: product-owner}
