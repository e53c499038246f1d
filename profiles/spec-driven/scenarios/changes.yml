- name: A change goes from request to the specs
  type: change
  path:
    - explore
    - propose
    - human:proposal: Approved
    - specify: {design: done, specs: done}
    - tasks: done
    - human:plan: Approved
    - apply
    - verify: approved
    - merge
    - archive
    - publish
    - done

- name: Each document comes back once
  start: human:proposal
  path:
    - human:proposal: 'Rejected: too much at once'
    - propose
    - human:proposal: Approved
    - specify
    - tasks: rejected
    - specify
    - tasks: done
    - human:plan: Rejected
    - specify

- name: The code comes back from verification and from the merge
  start: verify
  path: [verify: rejected, apply, verify: approved, merge: failed, apply]

- name: Another change reached the same requirement first
  start: archive
  path:
    - archive: failed
    - reconcile
    - human:reconciled: Rejected
    - reconcile
    - human:reconciled: Approved
    - archive
