//! Everything that reads or changes a git repository.
//!
//! | To | Use |
//! |---|---|
//! | Read, commit, merge, fetch and push without a working folder | [`Repo`], which [`Mirror`] implements |
//! | Prepare a folder for an agent, and commit what the agent left there | [`Checkout`] |
//! | Change the operator's own clone of the team repo | [`WorkingClone`] |
//! | Ask about a repository of which there is no mirror | [`LocalRepository`], [`has_ref`], `check_push_access` |
//!
//! Three implementations of git are used. gix reads, and git2 writes commits and tries merges; neither starts a
//! process. The `git` program fetches, pushes and checks files out, because only the program can push several refs
//! atomically under a lease, and only the program honours every ssh and credential set-up.

mod checkout;
mod clone;
mod commit;
mod default_branch;
mod diagnosis;
mod failure;
mod fetch;
mod identity;
mod index;
mod lfs;
mod locks;
mod merge;
mod mirror;
mod probe;
mod program;
mod push;
mod read;
mod repo;
mod submodules;
mod trees;
mod unpushable;
mod url;
mod working_copy;
mod write;

#[cfg(test)]
pub use checkout::GitReview;
pub use checkout::{Checkout, CheckoutKind, CheckoutSpec, CheckoutStatus, Exclusions, branch_in};
pub use clone::{WorkingClone, create_bare, user_name};
pub use commit::{CommitId, CommitMeta, Merged, NewCommit, Replay, Signed};
pub use mirror::Mirror;
pub use probe::{Divergence, LocalRepository, check_push_access, enclosing_checkout, has_ref};
pub use program::Credentials;
pub use repo::{FetchScope, Pushed, RefUpdate, Repo, TreeFile, branch_ref};
pub use unpushable::{CommitLocation, Unpushable};
pub use url::{project_name, resolve_url, same_remote};
pub use working_copy::Obstacle;
