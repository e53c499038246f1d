- name: One review of three sends a story back
  type: story
  parent: true
  path:
    - story:new
    - story:test-design
    - story:implement
    - story:review: {code: approved, security: rejected, qe: approved}
    - story:implement
    - story:review: {qe: approved}
    - story:review: {code: approved, security: approved}
    - story:merge
    - done

- name: A story with no epic gets its criteria first
  type: story
  path: [story:new, story:refine, story:test-design]

- name: A bug whose merge fails goes back to the developer
  type: bug
  path: [story:refine, story:test-design, story:implement, story:review: approved, story:merge: failed, story:implement]

- name: A blocked review keeps the verdicts of the others
  start: story:review
  path:
    - story:review: {code: approved, qe: approved, security: blocked}
    - error: /bm retry
    - story:review: {security: approved}
    - story:merge

- name: The chief of staff reports
  type: cos
  path: [cos:todo, cos:merge, done]
