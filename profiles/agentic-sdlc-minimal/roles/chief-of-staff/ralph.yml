hats:
  executor:
    name: Chief of staff
    description: Answers a question about the team's work, or improves the team's knowledge
    triggers: [cos.execute]
    uses: chief-of-staff
