- name: A stranger's issue is triaged, whatever its labels say
  stranger: true
  type: build
  path: [triage:gather, triage, triaged: /bm triage, triage:gather]

- name: A pull request is reviewed
  stranger: true
  pull_request: true
  path: [pull:review, done]

- name: A conversation ends in a spec, which is then built
  path:
    - triage:gather
    - triage
    - triaged: /bm explore
    - explore: questions
    - explore: Only for admins.
    - explore
    - human:spec: 'Rejected: for everyone'
    - explore
    - human:spec: Approved
    - triaged: /bm build
    - build:new

- name: The maintainer starts with a conversation
  type: explore
  path: [explore]

- name: The week is reported on
  schedule: health
  path: [health:activity, health:gather, health, done]

- name: A tidy-up is reviewed like any change
  schedule: tidy-up
  path: [tidy: done, build:review: approved, human:pull-request]

- name: A tidy-up finds nothing
  schedule: tidy-up
  path: [tidy: nothing, not-planned]
