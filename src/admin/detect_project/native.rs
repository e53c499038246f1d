//! Proposes commands for CMake and autotools projects. They build in `build`, which is kept from one issue to the next.

use super::proposal::{BuildFiles, Commands};

/// One job for each processor. Unlike `nproc`, `getconf` is on macOS too.
const JOBS_FLAG: &str = "-j$(getconf _NPROCESSORS_ONLN)";
/// A test with such a word in its name measures speed, or repeats other tests under a slow tool.
const SLOW_TEST_WORDS: [&str; 4] = ["valgrind", "memcheck", "perftest", "benchmark"];
/// A CMake option with such an ending is about the project's tests.
const TEST_OPTION_SUFFIXES: [&str; 3] = ["_TEST", "_TESTS", "_TESTING"];
/// A test option with such a word in its name switches special tests on, or switches tests off.
const UNWANTED_OPTION_WORDS: [&str; 6] = ["FUZZ", "CUDA", "PERF", "NO_", "DISABLE", "SKIP"];
const BOOTSTRAP_SCRIPTS: [&str; 3] = ["autogen.sh", "bootstrap.sh", "bootstrap"];

/// Returns `None` unless the project has a `CMakeLists.txt`.
pub fn cmake(files: &BuildFiles) -> Option<Commands> {
    let top_level_list = files.get("CMakeLists.txt")?;

    let mut configure = "cmake -S . -B build -DCMAKE_BUILD_TYPE=Debug".to_owned();
    if top_level_list.contains("-Werror") {
        // A newer compiler than the project's finds new warnings. `-Wno-error` would lose to the project's later flag.
        configure.push_str(" -DCMAKE_C_FLAGS=-w -DCMAKE_CXX_FLAGS=-w");
    }
    for arguments in cmake_calls(top_level_list, "option") {
        if let [name, .., default] = arguments[..]
            && default != "ON"
            && enables_ordinary_tests(name)
        {
            configure.push_str(&format!(" -D{name}=ON"));
        }
    }

    let build = format!("cmake --build build {JOBS_FLAG}");
    let mut test = "ctest --test-dir build --output-on-failure --no-tests=error".to_owned();
    let slow_tests = slow_tests(files);
    if !slow_tests.is_empty() {
        test.push_str(&format!(" -E '^({})$'", slow_tests.join("|")));
    }
    Some(Commands::new(
        &["cmake", "ctest", "make"],
        &[&configure],
        &[&build, &test],
    ))
}

fn enables_ordinary_tests(option: &str) -> bool {
    let upper_case = option.to_uppercase();
    let is_about_tests = TEST_OPTION_SUFFIXES.iter().any(|suffix| upper_case.ends_with(suffix));
    let is_unwanted = UNWANTED_OPTION_WORDS.iter().any(|word| option.contains(word));
    is_shell_safe(option) && is_about_tests && !is_unwanted
}

/// Returns the names of the CTest tests that `verify` should leave out.
fn slow_tests(files: &BuildFiles) -> Vec<&str> {
    let mut names = Vec::new();
    for text in files.texts_ending_with("CMakeLists.txt") {
        for arguments in cmake_calls(text, "add_test") {
            // The call is either `add_test(NAME <name> ...)` or `add_test(<name> ...)`.
            if let Some(name) = arguments.into_iter().find(|word| *word != "NAME")
                && is_shell_safe(name)
                && SLOW_TEST_WORDS.iter().any(|word| name.contains(word))
            {
                names.push(name);
            }
        }
    }
    names
}

/// Returns the words between the brackets, for each call of a CMake command that starts a line.
fn cmake_calls<'a>(text: &'a str, command: &str) -> Vec<Vec<&'a str>> {
    let mut calls = Vec::new();
    for (bracket, _) in text.match_indices('(') {
        let start_of_line = text[..bracket].rsplit('\n').next().unwrap_or_default();
        if start_of_line.trim().eq_ignore_ascii_case(command) {
            let arguments = text[bracket + 1..].split(')').next().unwrap_or_default();
            calls.push(arguments.split_whitespace().collect());
        }
    }
    calls
}

/// Returns whether the word can be put in a shell command without quoting.
fn is_shell_safe(word: &str) -> bool {
    word.chars()
        .all(|character| character.is_ascii_alphanumeric() || character == '_' || character == '-')
}

/// Returns `None` unless the project has a `configure.ac` or a `configure.in`.
pub fn autotools(files: &BuildFiles) -> Option<Commands> {
    let source_name = ["configure.ac", "configure.in"]
        .into_iter()
        .find(|name| files.has(name))?;
    let configure_source = files.text(source_name);
    let uses_automake = files.has("Makefile.am");
    let uses_libtool = configure_source.contains("LT_INIT") || configure_source.contains("_PROG_LIBTOOL");
    // A folder of such a name has no text, and is no script.
    let bootstrap_script = BOOTSTRAP_SCRIPTS.into_iter().find(|name| !files.text(name).is_empty());

    let mut programs = vec!["make"];
    let mut setup = Vec::new();
    if !files.has("configure") {
        programs.push("autoreconf");
        if uses_automake {
            programs.push("automake");
        }
        if uses_libtool {
            programs.push(libtoolize_program());
        }
        match bootstrap_script {
            Some(script) => setup.push(format!("test configure -nt {source_name} || ./{script}")),
            None => setup.push("autoreconf -i".to_owned()),
        }
    }

    // Only automake guarantees that a build in another folder works, and a bootstrap script may configure in place.
    let can_build_out_of_tree = uses_automake && bootstrap_script.is_none();
    let make = if can_build_out_of_tree {
        setup.push(
            "mkdir -p build && cd build && \
             if test config.status -nt ../configure; then ./config.status; else ../configure; fi"
                .to_owned(),
        );
        "make -C build"
    } else {
        setup.push("test config.status -nt configure || ./configure".to_owned());
        "make"
    };
    Some(Commands {
        programs,
        setup,
        verify: vec![format!("{make} {JOBS_FLAG}"), format!("{make} VERBOSE=yes check")],
    })
}

/// On macOS, GNU's libtool programs are installed with a `g` in front.
fn libtoolize_program() -> &'static str {
    if cfg!(target_os = "macos") {
        "glibtoolize"
    } else {
        "libtoolize"
    }
}
