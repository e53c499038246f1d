//! Rebuilds when a file that is embedded in the binary is added or changed.

fn main() {
    for folder in ["assets", "profiles", "skills"] {
        println!("cargo::rerun-if-changed={folder}");
    }
}
