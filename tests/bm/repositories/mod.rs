//! Projects as people really have them: what a workspace holds, what lands, and whom a failed check blames.
