//! Tests of the real `bm` binary, with real git.
