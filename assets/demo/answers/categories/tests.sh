# shellcheck shell=sh
# Giving an expense a category.

given 4.50 coffee food
given 1.20 stamp
check 'list shows a category when there is one' "$(spend list)" '    4.50  coffee [food]
    1.20  stamp'

printf '900\told lunch\n' >"$SPEND_FILE"
given 32.00 'train ticket' travel
check 'an old ledger takes new expenses' "$(spend list)" '    9.00  old lunch
   32.00  train ticket [travel]'

for bad in Food 'eating out' ''; do
    check "the category '$bad' is refused" "$(spend add 4.50 coffee "$bad" && spend list)" \
        "spend: write the category in lower-case letters, like food, not '$bad'
(exit 1)"
done
