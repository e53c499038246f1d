- name: Each document comes back once
  type: epic
  path:
    - eng:po:triage
    - eng:po:backlog: start
    - eng:arch:design
    - eng:lead:design-review: rejected
    - eng:arch:design
    - eng:lead:design-review: approved
    - human:po:design-review: 'Rejected: use CSV'
    - eng:arch:design
    - eng:lead:design-review: approved
    - human:po:design-review: approved once it is renamed
    - human:po:design-review: Approved
    - eng:arch:plan
    - eng:lead:plan-review: rejected
    - eng:arch:plan
    - eng:lead:plan-review: approved
    - human:po:plan-review: Rejected
    - eng:arch:plan
    - eng:lead:plan-review: approved
    - human:po:plan-review: LGTM
    - eng:arch:breakdown
    - eng:arch:in-progress
    - human:po:accept: Approved
    - snt:gate:merge-epic
    - done

- name: An epic is turned down
  type: epic
  path: [eng:po:triage, eng:po:backlog: Rejected, not-planned]

- name: A result that is not accepted gets follow-up stories
  start: human:po:accept
  path: [human:po:accept: 'Rejected: it is slow', eng:arch:plan]

- name: Documents that conflict go to a person
  start: snt:gate:merge-epic
  path: [snt:gate:merge-epic: failed, error]
