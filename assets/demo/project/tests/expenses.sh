# shellcheck shell=sh
# Adding and listing expenses.

check 'a new ledger lists nothing' "$(spend list)" ''

given 4.50 coffee
given 32.00 'train ticket'
check 'expenses are listed in the order added' "$(spend list)" '    4.50  coffee
   32.00  train ticket'

given 0.08 stamp
check 'cents may start with a zero' "$(spend list)" '    0.08  stamp'

check 'a bad amount is refused' "$(spend add 4,50 coffee && spend list)" "spend: write the amount like 4.50, not '4,50'
(exit 1)"

check 'an empty note is refused' "$(spend add 4.50 '')" 'spend: the note must be one line of text
(exit 1)'
