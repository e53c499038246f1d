hats:
  security_reviewer: {name: Security reviewer, triggers: [security.review], uses: security-reviewer}
