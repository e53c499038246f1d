- name: After two rounds of fixes a person judges
  type: build
  path:
    - build:new
    - build:guardrails: done
    - build:architect
    - build:execute
    - build:review: rejected
    - build:execute
    - build:review: rejected
    - build:execute
    - build:review: rejected
    - human:pull-request: 'Rejected: the reviewer is right'
    - build:execute

- name: Trivial work takes the short path
  type: build
  labels: [trivial]
  path: [build:new, build:execute, build:review: approved, human:pull-request: LGTM, build:merge, done]

- name: Work turns out to be trivial, and a second command changes nothing
  type: build
  path: [build:new, build:guardrails: trivial, build:execute: /bm build, build:execute]

- name: A failed merge goes back to the developer
  start: build:merge
  path: [build:merge: failed, build:execute]
