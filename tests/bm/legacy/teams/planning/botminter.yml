name: agentic-sdlc-planning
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
statuses:
- name: human:po:accept
- name: human:po:plan-review
- name: human:po:triage
- name: human:po:backlog
- name: eng:lead:breakdown
- name: eng:lead:monitor
- name: eng:lead:plan
- name: snt:gate:merge
- name: eng:qe:verify
- name: eng:dev:implement
- name: eng:qe:monitor
- name: eng:qe:investigate
- name: eng:cw:write
- name: eng:cw:review
- name: eng:legal:review
- name: done
projects:
- name: app
  fork_url: https://github.example/acme/app.git
