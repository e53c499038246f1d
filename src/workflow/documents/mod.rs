//! The documents that hats write, and how each kind is read and judged.

pub mod artifact;
pub mod criteria;
pub mod plan;
pub mod specs;
