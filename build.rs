//! Rebuilds when a file that is embedded in the binary is added or changed.

fn main() {
    for folder in ["profiles", "library", "starter", "skills", "demo"] {
        println!("cargo::rerun-if-changed={folder}");
    }
}
