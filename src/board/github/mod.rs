//! Issues in the team repo, with their Status on a GitHub Projects board.
