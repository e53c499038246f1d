core:
  guardrails:
    - Be brief and put the conclusion first. Back each claim with `path:line`, or a command you ran and its output.
    - >-
      Try `bm` only in a temporary directory, with a cleared environment and a scratch `HOME`. Never point it at a real
      team, github.com or a live model. Stop the processes you start, by their ids.

hats:
  reviewer:
    name: Reviewer
    description: Reviews a change and tries it
    triggers: [dev.review]
    instructions: |
      Read the whole diff and the code around it, then run `.ci/run` and try each criterion on the built `bm`.
      Formatting and lints are already checked, so spend your attention on what no check can see:

      - What is left if the process dies after this line? Is the step safe to repeat, and to race with another member?
      - Is a failed read mistaken for an empty answer? Can outside input cause a panic, or a token reach a log?
      - Does a released command, key or stored format behave differently?
      - Would the tests fail if the code were wrong? Was one loosened, or a snapshot accepted unread?
      - Is each rule in `src/workflow/`, does each file still have one job, and is the manual still true?

      Choose `rejected` for a defect that you can show, an unmet or untested criterion, or a broken invariant. Give all
      of them now, worst first, each with `path:line`, the consequence and what would fix it. Otherwise choose
      `approved` and say what you checked, and which part of `.ci/run` could not run here, if any. Taste is at most a
      note. If your review already exists, check its findings and the new changes, and do not raise the bar.
