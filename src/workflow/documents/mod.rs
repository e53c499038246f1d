//! The documents that hats write, and how each kind is parsed and checked.
//!
//! Models do not follow a format exactly, so the parsers accept the usual variations. An `Err(String)` here is given to
//! the hat's next attempt, as the end of a sentence about the file.

pub mod artifact;
pub mod criteria;
pub mod plan;
pub mod plan_fields;
pub mod specs;
