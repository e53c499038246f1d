//! Tells a build's output from an agent's work, among the files that git ignores.

use std::collections::BTreeSet;
use std::path::Path;

/// The files that show which tool builds a folder.
pub const BUILD_FILES: &[&str] = &[
    "CMakeLists.txt",
    "Cargo.toml",
    "build.gradle",
    "build.gradle.kts",
    "configure.ac",
    "meson.build",
    "package.json",
    "pom.xml",
    "pyproject.toml",
    "requirements.txt",
    "setup.cfg",
    "setup.py",
    "tox.ini",
];
/// Each kept folder becomes an argument to git, and a command line has a limited length.
const MAX_KEPT_FOLDERS: usize = 2_000;

/// The names of folders that tools fill, at any depth. Any folder whose name starts with a dot counts too.
const OUTPUT_FOLDERS: &[&str] = &[
    "CMakeFiles",
    "__pycache__",
    "_build",
    "autom4te.cache",
    "build",
    "cache",
    "coverage",
    "dist",
    "htmlcov",
    "log",
    "logs",
    "node_modules",
    "obj",
    "out",
    "target",
    "temp",
    "tmp",
    "venv",
];
/// The endings of the names of files that tools write.
const OUTPUT_ENDINGS: &[&str] = &[
    ".DS_Store",
    ".a",
    ".bak",
    ".class",
    ".coverage",
    ".d",
    ".dylib",
    ".egg-info",
    ".eslintcache",
    ".gcda",
    ".gcno",
    ".info",
    ".la",
    ".lo",
    ".lock",
    ".log",
    ".o",
    ".orig",
    ".out",
    ".pid",
    ".pnp.cjs",
    ".pnp.data.json",
    ".pnp.js",
    ".pnp.loader.mjs",
    ".profraw",
    ".pyc",
    ".rej",
    ".so",
    ".swp",
    ".tmp",
    ".trs",
    ".tsbuildinfo",
    "-lock.json",
    "-lock.yaml",
    "compile_commands.json",
    "coverage.json",
    "coverage.xml",
    "junit.xml",
    "next-env.d.ts",
    "~",
];
/// The extensions of files that people and agents write themselves.
const SOURCE_EXTENSIONS: &[&str] = &[
    "c",
    "cc",
    "cfg",
    "cjs",
    "cmake",
    "conf",
    "cpp",
    "cs",
    "css",
    "csv",
    "dart",
    "ex",
    "go",
    "gradle",
    "h",
    "hpp",
    "html",
    "ini",
    "java",
    "jpg",
    "js",
    "json",
    "jsx",
    "kt",
    "lua",
    "md",
    "mjs",
    "php",
    "png",
    "properties",
    "proto",
    "py",
    "rb",
    "rs",
    "rst",
    "scala",
    "scss",
    "sh",
    "sql",
    "svelte",
    "svg",
    "swift",
    "toml",
    "ts",
    "tsv",
    "tsx",
    "txt",
    "vue",
    "xml",
    "yaml",
    "yml",
];

/// Returns the output folders that a workspace keeps between issues, unless the project lists its own.
///
/// `build_files` are the paths of the project's [`BUILD_FILES`]. The shallowest folders come first.
pub fn default_kept_folders(build_files: &[String]) -> Vec<String> {
    let mut kept = BTreeSet::new();
    for file in build_files {
        let name_start = file.rfind('/').map_or(0, |slash| slash + 1);
        let (folder, name) = file.split_at(name_start);

        // The kept folders are given to git as patterns, in which these characters are special.
        if folder.contains(['*', '?', '[', '\\', '\n']) {
            continue;
        }
        for output in output_folders_beside(folder, name) {
            kept.insert(format!("{folder}{output}"));
        }
    }

    let mut kept = Vec::from_iter(kept);
    kept.sort_by_key(|path| path.matches('/').count());
    kept.truncate(MAX_KEPT_FOLDERS);
    kept
}

/// Returns the names of the folders that a build creates next to this build file.
fn output_folders_beside(folder: &str, build_file: &str) -> &'static [&'static str] {
    match build_file {
        "Cargo.toml" | "pom.xml" => &["target"],
        "package.json" => &["node_modules"],
        "build.gradle" | "build.gradle.kts" => &["build", ".gradle"],
        // Every source folder has such a file, but only the top folder has a build next to it.
        "CMakeLists.txt" | "meson.build" if folder.is_empty() => &["build"],
        "CMakeLists.txt" | "meson.build" => &[],
        "configure.ac" => &["build", "autom4te.cache"],
        // The remaining build files are Python's.
        _ => &[".venv", ".tox"],
    }
}

/// Returns whether the path is clearly something that a tool made.
pub fn is_output(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let has_output_ending = OUTPUT_ENDINGS.iter().any(|ending| name.ends_with(ending));
    let mut parents = path.ancestors().skip(1);
    has_output_ending || parents.any(is_output_folder)
}

fn is_output_folder(folder: &Path) -> bool {
    let name = folder.file_name().unwrap_or_default().to_string_lossy();
    name.starts_with('.') || name.ends_with(".egg-info") || OUTPUT_FOLDERS.contains(&&*name)
}

/// Returns whether the path looks like a file that a person or an agent wrote.
///
/// Some files are neither source nor output.
pub fn is_source(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    !is_output(path) && SOURCE_EXTENSIONS.contains(&extension.as_str())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn kept_folders_are_next_to_their_build_files() {
        let files = [
            "CMakeLists.txt",
            "src/CMakeLists.txt",
            "web/package.json",
            "pyproject.toml",
            "setup.py",
        ];
        assert_eq!(
            default_kept_folders(&files.map(String::from)),
            [".tox", ".venv", "build", "web/node_modules"]
        );
    }

    #[test]
    fn output_is_recognised_by_its_folder_or_its_ending() {
        for path in [
            "src/__pycache__/a.pyc",
            "dist/index.js",
            ".pytest_cache/README.md",
            "src/a.o",
            "Cargo.lock",
            ".pnp.cjs",
        ] {
            assert!(is_output(Path::new(path)), "{path}");
            assert!(!is_source(Path::new(path)), "{path}");
        }
    }

    #[test]
    fn source_is_recognised_by_its_extension() {
        let path = Path::new("src/lib/prices.py");
        assert!(is_source(path));
        assert!(!is_output(path));
    }

    #[test]
    fn a_file_without_an_extension_is_neither_output_nor_source() {
        let path = Path::new("till");
        assert!(!is_output(path));
        assert!(!is_source(path));
    }
}
