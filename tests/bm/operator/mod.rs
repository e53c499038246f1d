//! The operator's own checkouts, git settings and terminal.
