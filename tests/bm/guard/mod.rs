//! The guard: in each test a scripted agent tries a forbidden thing, on files and servers that the test made.

mod hand_offs;
mod registry;
mod rules;
mod sandbox;
mod settings;
mod stopping;
mod toolchains;
