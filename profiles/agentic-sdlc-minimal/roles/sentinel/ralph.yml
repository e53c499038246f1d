# The sentinel's work is the `merge` action in botminter.yml. bm does that itself, so no hat is needed.
hats: {}
