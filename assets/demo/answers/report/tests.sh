# shellcheck shell=sh
# The report of spending by category.

given 4.50 coffee food
given 100.00 flight travel
given 20.50 dinner food
check 'categories are summed, largest first' "$(spend report)" '  100.00   80%  travel
   25.00   20%  food
  125.00  100%  total'

given 1.00 bus travel
given 1.00 tea food
check 'equal amounts are in alphabetical order' "$(spend report)" '    1.00   50%  food
    1.00   50%  travel
    2.00  100%  total'

printf '200\told lunch\n' >"$SPEND_FILE"
given 1.00 tea food
check 'old expenses count as other, and shares are rounded' "$(spend report)" '    2.00   67%  other
    1.00   33%  food
    3.00  100%  total'

check 'a new ledger has nothing to report' "$(spend report)" 'Nothing spent yet.'

given 0.00 sample food
check 'a total of zero has nothing to report' "$(spend report)" 'Nothing spent yet.'
