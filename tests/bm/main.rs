//! Every test of the real `bm` binary, linked as one program. `world/` is the harness.

mod demo;
mod epics;
mod world;
