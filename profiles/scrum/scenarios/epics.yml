- name: An epic goes from request to acceptance
  type: epic
  path:
    - epic:triage
    - human:backlog: Approved
    - epic:requirements: questions
    - epic:requirements: Only paid orders.
    - epic:requirements
    - epic:design
    - epic:design-review: approved
    - human:design-review: Option 4
    - human:design-review: Option 2
    - epic:plan
    - human:plan-review: Approved
    - epic:breakdown
    - epic:in-progress
    - epic:verify: approved
    - epic:as-built
    - epic:docs
    - epic:docs-review: approved
    - human:accept: Approved
    - epic:merge
    - done

- name: An epic is turned down
  type: epic
  path: [epic:triage, human:backlog: Rejected, not-planned]

- name: A person's feedback on a design reaches the analyst first
  start: epic:design-review
  path:
    - epic:design-review: rejected
    - epic:design
    - epic:design-review: approved
    - human:design-review: 'Rejected: refunds too'
    - epic:requirements

- name: A criterion that fails gets another story
  start: epic:verify
  path: [epic:verify: rejected, epic:plan, human:plan-review: Rejected, epic:plan]

- name: Documentation comes back from review and from the merge
  start: epic:docs-review
  path:
    - epic:docs-review: rejected
    - epic:docs
    - epic:docs-review: approved
    - human:accept: Approved
    - epic:merge: failed
    - epic:docs

- name: A result that is not accepted gets follow-up stories
  start: human:accept
  path: [human:accept: Rejected, epic:plan]
