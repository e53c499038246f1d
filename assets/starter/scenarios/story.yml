# Each item of a path is the status that the issue must be in, with its hat's outcome or an approver's comment.
- name: A story is merged
  type: story
  path:
    - build
    - review: approved
    - sign-off: Looks fine, I suppose # decides nothing
    - sign-off: Approved
    - merge
    - done

- name: A story comes back from every step that can refuse it
  type: story
  path:
    - build
    - review: rejected
    - build
    - review: approved
    - sign-off: 'Rejected: name it better'
    - build
    - review: approved
    - sign-off: Approved
    - merge: failed
    - build
