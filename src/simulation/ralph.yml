hats:
  designer: {triggers: [design]}
  planner: {triggers: [plan]}
  builder: {triggers: [build], access: write}
  reviewer: {triggers: [review]}
