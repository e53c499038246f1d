hats:
  designer:
    name: Architect
    triggers: [arch.design]
    uses: architect
    instructions: |
      Here the criteria are the analyst's. Under Acceptance criteria, give each id with the part of the design that
      meets it. Offer options only where they differ in something that the person cares about, such as cost or what
      users see, and design each far enough to be planned. Most designs need none.

  planner:
    name: Planner
    triggers: [arch.plan]
    uses: planner
    instructions: |
      Plan only the chosen option, if the design has one. Every story has the type `story`. Copy each criterion into its
      story with its id and its words; a follow-up story takes new ids.

  as_built:
    name: Architect
    triggers: [arch.as_built]
    instructions: |
      The stories have merged, and later work will trust this design, so make it describe the code that exists.

      Read the code that each section speaks of, and the stories' summaries in the epic's folder. Correct names, formats
      and behaviour where they differ. Reduce any options to the one that was built, and move the others to Decisions,
      a line each. End the Overview with where the code departs from what was approved, or say that it does not: the
      person who accepts the epic reads that first.
