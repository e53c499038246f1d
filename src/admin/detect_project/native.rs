//! Proposals for CMake and autotools. They build in `build`, which lasts from one issue to the next.

use super::proposal::{Commands, Sources};

const JOBS: &str = "-j$(getconf _NPROCESSORS_ONLN)";
/// In a test's name, these mark one that measures speed or repeats the others under a slow tool.
const SLOW_TESTS: [&str; 4] = ["valgrind", "memcheck", "perftest", "benchmark"];

pub fn cmake(sources: &Sources) -> Option<Commands> {
    let top = sources.0.get("CMakeLists.txt")?;
    let mut configure = "cmake -S . -B build -DCMAKE_BUILD_TYPE=Debug".to_owned();
    if top.contains("-Werror") {
        // A newer compiler than the project's finds new warnings. `-Wno-error` would lose to the project's later flag.
        configure.push_str(" -DCMAKE_C_FLAGS=-w -DCMAKE_CXX_FLAGS=-w");
    }
    for arguments in calls(top, "option") {
        if let [name, .., default] = arguments[..]
            && is_name(name)
            && default != "ON"
            && ["_TEST", "_TESTS", "_TESTING"]
                .iter()
                .any(|end| name.to_uppercase().ends_with(end))
            && !["FUZZ", "CUDA", "PERF", "NO_", "DISABLE", "SKIP"]
                .iter()
                .any(|word| name.contains(word))
        {
            configure.push_str(&format!(" -D{name}=ON"));
        }
    }
    let mut test = "ctest --test-dir build --output-on-failure --no-tests=error".to_owned();
    let slow = slow_tests(sources);
    if !slow.is_empty() {
        test.push_str(&format!(" -E '^({})$'", slow.join("|")));
    }
    Some(Commands::new(
        &["cmake", "ctest", "make"],
        &[&configure],
        &[&format!("cmake --build build {JOBS}"), &test],
    ))
}

fn slow_tests(sources: &Sources) -> Vec<&str> {
    let lists = sources.0.iter().filter(|(path, _)| path.ends_with("CMakeLists.txt"));
    let tests = lists.flat_map(|(_, text)| calls(text, "add_test"));
    let names = tests.filter_map(|arguments| arguments.into_iter().find(|word| *word != "NAME"));
    names
        .filter(|name| is_name(name) && SLOW_TESTS.iter().any(|word| name.contains(word)))
        .collect()
}

/// The words between the brackets of each call of a CMake command.
fn calls<'a>(text: &'a str, command: &str) -> Vec<Vec<&'a str>> {
    let mut found = Vec::new();
    for (open, _) in text.match_indices('(') {
        let line = text[..open].rsplit('\n').next().unwrap_or_default();
        if line.trim().eq_ignore_ascii_case(command) {
            let arguments = text[open + 1..].split(')').next().unwrap_or_default();
            found.push(arguments.split_whitespace().collect());
        }
    }
    found
}

/// Whether it can stand in a shell command as it is.
fn is_name(word: &str) -> bool {
    word.chars().all(|c| c.is_ascii_alphanumeric() || c == '_' || c == '-')
}

pub fn autotools(sources: &Sources) -> Option<Commands> {
    let script = sources
        .0
        .get("configure.ac")
        .or_else(|| sources.0.get("configure.in"))?;
    let uses_automake = sources.has("Makefile.am");
    let bootstrap = ["autogen.sh", "bootstrap.sh", "bootstrap"]
        .into_iter()
        .find(|file| !sources.text(file).is_empty());
    let mut programs = vec!["make"];
    let mut setup = Vec::new();
    if !sources.has("configure") {
        programs.push("autoreconf");
        if uses_automake {
            programs.push("automake");
        }
        if script.contains("LT_INIT") || script.contains("_PROG_LIBTOOL") {
            programs.push(if cfg!(target_os = "macos") {
                "glibtoolize"
            } else {
                "libtoolize"
            });
        }
        setup.push(match bootstrap {
            Some(file) => format!("test configure -nt configure.ac || ./{file}"),
            None => "autoreconf -i".to_owned(),
        });
    }
    // Only automake promises a build in another folder, and a project's own script may configure in place.
    let verify = if uses_automake && bootstrap.is_none() {
        setup.push(
            "mkdir -p build && cd build && if test config.status -nt ../configure; then ./config.status; else ../configure; fi"
                .to_owned(),
        );
        vec![
            format!("make -C build {JOBS}"),
            "make -C build VERBOSE=yes check".to_owned(),
        ]
    } else {
        setup.push("test config.status -nt configure || ./configure".to_owned());
        vec![format!("make {JOBS}"), "make VERBOSE=yes check".to_owned()]
    };
    Some(Commands {
        programs,
        setup,
        verify,
    })
}
