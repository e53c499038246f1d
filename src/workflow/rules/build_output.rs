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
/// Bounds the arguments that git is given.
const MOST_KEPT: usize = 2_000;

/// Folders that tools fill, wherever they stand. Any folder whose name starts with a dot counts too.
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
/// What people and agents write by hand.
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

/// The folders that last between issues unless a project says otherwise, given the paths of its [`BUILD_FILES`].
pub fn default_kept_folders(build_files: &[String]) -> Vec<String> {
    let mut kept = BTreeSet::new();
    for file in build_files {
        let (folder, name) = file.split_at(file.rfind('/').map_or(0, |slash| slash + 1));
        let outputs: &[&str] = match name {
            "Cargo.toml" | "pom.xml" => &["target"],
            "package.json" => &["node_modules"],
            "build.gradle" | "build.gradle.kts" => &["build", ".gradle"],
            // Every source folder has one of these, and only the top one has a build beside it.
            "CMakeLists.txt" | "meson.build" if folder.is_empty() => &["build"],
            "CMakeLists.txt" | "meson.build" => &[],
            "configure.ac" => &["build", "autom4te.cache"],
            _ => &[".venv", ".tox"],
        };
        let is_literal = !folder.contains(['*', '?', '[', '\\', '\n']);
        if is_literal {
            kept.extend(outputs.iter().map(|output| format!("{folder}{output}")));
        }
    }
    let mut kept = Vec::from_iter(kept);
    kept.sort_by_key(|path| path.matches('/').count());
    kept.truncate(MOST_KEPT);
    kept
}

/// Whether this path is plainly something that a tool made.
pub fn is_output(path: &Path) -> bool {
    let is_output_folder = |folder: &Path| {
        let name = folder.file_name().unwrap_or_default().to_string_lossy();
        name.starts_with('.') || OUTPUT_FOLDERS.contains(&&*name) || name.ends_with(".egg-info")
    };
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    path.ancestors().skip(1).any(is_output_folder) || OUTPUT_ENDINGS.iter().any(|ending| name.ends_with(ending))
}

pub fn is_source(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    !is_output(path) && SOURCE_EXTENSIONS.contains(&extension.as_str())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn kept_folders_stand_beside_their_build_files() {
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
    fn a_file_is_output_or_source_or_neither() {
        let kinds = |path: &str| [is_output(Path::new(path)), is_source(Path::new(path))];
        for path in [
            "src/__pycache__/a.pyc",
            "dist/index.js",
            ".pytest_cache/README.md",
            "src/a.o",
            "Cargo.lock",
            ".pnp.cjs",
        ] {
            assert_eq!(kinds(path), [true, false], "{path}");
        }
        assert_eq!(kinds("src/lib/prices.py"), [false, true]);
        assert_eq!(kinds("till"), [false, false]);
    }
}
