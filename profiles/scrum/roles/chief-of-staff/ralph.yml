hats:
  executor: {name: Chief of staff, triggers: [cos.execute], uses: chief-of-staff}
