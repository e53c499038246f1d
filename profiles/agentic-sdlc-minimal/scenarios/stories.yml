- name: A story comes back from review and from verification
  type: story
  path:
    - eng:qe:test-design
    - eng:dev:implement
    - eng:dev:code-review: rejected
    - eng:dev:implement
    - eng:dev:code-review: approved
    - eng:qe:verify: rejected
    - eng:dev:implement
    - eng:dev:code-review: approved
    - eng:qe:verify: approved
    - eng:arch:sign-off
    - snt:gate:merge
    - done

- name: A task is a story
  type: task
  path: [eng:qe:test-design]

- name: A failed merge goes back to the developer
  start: snt:gate:merge
  path: [snt:gate:merge: failed, eng:dev:implement]

- name: A simple bug is fixed at once
  type: bug
  path: [eng:bug:investigate: simple, eng:dev:implement]

- name: A complex bug is planned, and checked at the end
  type: bug
  path:
    - eng:bug:investigate: complex
    - eng:arch:refine
    - human:po:fix-review: Rejected
    - eng:arch:refine
    - human:po:fix-review: Approved
    - eng:bug:breakdown
    - eng:bug:in-progress
    - eng:bug:verify: rejected
    - eng:arch:refine
    - human:po:fix-review: Approved
    - eng:bug:breakdown
    - eng:bug:in-progress
    - eng:bug:verify: approved
    - snt:gate:merge-epic

- name: Documentation comes back from review and from the merge
  type: docs
  path:
    - eng:cw:write
    - eng:cw:review: rejected
    - eng:cw:write
    - eng:cw:review: approved
    - snt:gate:merge-docs: failed
    - eng:cw:write
    - eng:cw:review: approved
    - snt:gate:merge-docs
    - done

- name: Infrastructure comes back from review and from the merge
  type: infra
  path:
    - eng:sre:infra-setup
    - eng:sre:review: rejected
    - eng:sre:infra-setup
    - eng:sre:review: approved
    - snt:gate:merge-infra: failed
    - eng:sre:infra-setup
    - eng:sre:review: approved
    - snt:gate:merge-infra
    - done

- name: The chief of staff reports
  type: cos
  path: [cos:exec:todo, cos:exec:merge, cos:exec:done]

- name: A report that conflicts goes to a person
  type: cos
  path: [cos:exec:todo, cos:exec:merge: failed, error]
