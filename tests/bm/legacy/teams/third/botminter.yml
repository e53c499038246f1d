# Our own remark.
name: agentic-sdlc-minimal
display_name: A team for the tests
description: It has the shape of a BotMinter team
version: 1.0.0
schema_version: '1.0'
coding_agents:
  claude-code:
    name: claude-code
    display_name: Claude Code
    context_file: CLAUDE.md
    agent_dir: .claude
    binary: claude
default_coding_agent: claude-code
roles:
- name: engineer
- name: sentinel
- name: chief-of-staff
statuses:
- name: eng:po:triage
- name: human:po:design-review
- name: human:po:plan-review
- name: human:po:accept
- name: eng:lead:design-review
- name: eng:lead:plan-review
- name: eng:lead:breakdown-review
- name: eng:arch:breakdown
- name: eng:arch:plan
- name: eng:arch:design
- name: eng:po:backlog
- name: eng:po:ready
- name: eng:arch:in-progress
- name: eng:qe:verify
- name: eng:dev:code-review
- name: eng:dev:implement
- name: eng:qe:test-design
- name: eng:sre:infra-setup
- name: eng:bug:in-progress
- name: eng:arch:review
- name: eng:bug:investigate
- name: eng:arch:refine
- name: eng:bug:breakdown
- name: eng:cw:review
- name: eng:cw:write
- name: eng:arch:sign-off
- name: snt:gate:merge
- name: cos:exec:todo
- name: cos:exec:in-progress
- name: cos:exec:done
- name: done
- name: error
projects:
- name: app
  fork_url: https://github.example/acme/app.git
