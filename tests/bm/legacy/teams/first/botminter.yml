name: scrum-compact
display_name: A team for the tests
description: It has the shape of a BotMinter team
version: 1.0.0
schema_version: '1.0'
roles:
- name: superman
statuses:
- name: po:triage
- name: po:design-review
- name: po:plan-review
- name: po:accept
- name: lead:design-review
- name: lead:plan-review
- name: lead:breakdown-review
- name: arch:breakdown
- name: arch:plan
- name: arch:design
- name: po:backlog
- name: po:ready
- name: arch:in-progress
- name: qe:test-design
- name: dev:implement
- name: qe:verify
- name: dev:code-review
- name: sre:infra-setup
- name: cw:write
- name: cw:review
- name: dev:ready
- name: arch:sign-off
- name: po:merge
- name: done
- name: error
projects:
- name: app
  fork_url: https://github.example/acme/app.git
