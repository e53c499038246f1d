//! The documentation is true: its commands work, the messages that it quotes exist, and its links resolve.

use std::fs;
use std::path::{Path, PathBuf};

use pulldown_cmark::{CodeBlockKind, Event, Options, Parser, Tag, TagEnd};
use regex_lite::Regex;
use walkdir::WalkDir;

use crate::world::{Forge, Ran, World, write_script};

const REPOSITORY: &str = env!("CARGO_MANIFEST_DIR");
/// The tutorial puts this before a block that needs the network, an editor or a real model.
const NOT_RUN: &str = "<!-- not run by the test -->";
/// Printed after each of the tutorial's commands, to tell their outputs apart.
const END_OF_COMMAND: &str = "--- end of command ---";

/// The lines of the fenced block that has `first_line`.
fn block<'a>(page: &'a str, first_line: &str) -> &'a str {
    page[page.find(first_line).unwrap()..].split_once("```").unwrap().0
}

#[test]
fn the_readmes_commands_start_a_team() {
    let world = World::bare(Forge::Local);
    world.git(&world.path(""), &["clone", "--quiet", "app.git", "home/code/app"]);
    write_script(&world.path("bin/claude"), "exit 1");
    std::os::unix::fs::symlink(env!("CARGO_BIN_EXE_bm"), world.path("bin/bm")).unwrap();
    let path = format!("{}:{}", world.path("bin").display(), std::env::var("PATH").unwrap());
    let commands = block(include_str!("../../README.md"), "bm init --non-interactive");
    let shown = Ran::of(world.command("sh").args(["-ec", commands]).env("PATH", path))
        .ok()
        .stdout;
    crate::world::assert_has(
        &shown,
        &[
            "Started engineer-01",
            "Started sentinel-01",
            "eng:po:triage",
            "Export orders as CSV",
        ],
    );
}

#[test]
fn the_small_profile_has_no_problems() {
    let world = World::bare(Forge::Local);
    let page = include_str!("../../docs/reference/workflows.md");
    world.write("pair/botminter.yml", block(page, "# botminter.yml"));
    world.write("pair/roles/dev/ralph.yml", block(page, "# roles/dev/ralph.yml"));
    world.write("pair/invariants/lint.md", block(page, "---\ncheck:"));
    assert_eq!(
        world.bm(&["check", "pair"]).stdout,
        "No errors: 6 statuses, 0 members, 1 invariant.\n"
    );
}

#[test]
fn the_references_are_what_bm_prints() {
    let world = World::bare(Forge::Local);
    let is_current = world.bm(&["man", "--markdown"]).stdout == include_str!("../../docs/commands.md");
    assert!(
        is_current,
        "docs/commands.md is stale. Run: cargo run -- man --markdown > docs/commands.md"
    );
    assert_eq!(
        world.bm(&["schema"]).stdout,
        include_str!("../../assets/schemas/botminter.schema.json")
    );
    assert_eq!(
        world.bm(&["schema", "ralph"]).stdout,
        include_str!("../../assets/schemas/ralph.schema.json")
    );
}

#[test]
fn the_tutorials_commands_print_what_it_shows() {
    let commands = tutorial_commands(include_str!("../../docs/tutorial.md"));
    assert!(commands.len() > 15, "most of the tutorial's commands were not found");

    let world = World::bare(Forge::Local);
    world.write("home/.gitconfig", "[user]\nname = Ada\nemail = ada@example.test\n");
    fs::create_dir_all(world.path("programs")).unwrap();
    std::os::unix::fs::symlink(env!("CARGO_BIN_EXE_bm"), world.path("programs/bm")).unwrap();

    // One shell runs them all, since the tutorial changes the folder and exports a variable.
    let mut script = String::from("exec 2>&1\n");
    for command in &commands {
        script.push_str(&format!("{}\necho '{END_OF_COMMAND}'\n", command.text));
    }
    let printed = Ran::of(world.command("sh").args(["-ec", &script])).ok().stdout;
    let printed = printed.replace(world.path("home").to_str().unwrap(), "/home/ada");

    let outputs: Vec<_> = printed.split(END_OF_COMMAND).collect();
    assert_eq!(outputs.len(), commands.len() + 1, "the shell ended early:\n{printed}");
    for (command, output) in commands.iter().zip(outputs) {
        assert_eq!(
            normalise(output),
            normalise(&command.shown_output),
            "docs/tutorial.md shows other output for `{}`. It printed:\n{output}",
            command.text
        );
    }
}

struct TutorialCommand {
    text: String,
    shown_output: String,
}

/// Returns the commands in order. An `sh` block is one command that prints nothing. In a `console` block, each `$` line
/// is a command, and the lines below it are its output.
fn tutorial_commands(page: &str) -> Vec<TutorialCommand> {
    let mut commands: Vec<TutorialCommand> = Vec::new();
    for (event, range) in Parser::new(page).into_offset_iter() {
        let Event::Start(Tag::CodeBlock(CodeBlockKind::Fenced(language))) = event else {
            continue;
        };
        if page[..range.start].trim_end().ends_with(NOT_RUN) {
            continue;
        }

        let lines_with_fences: Vec<_> = page[range].lines().collect();
        let lines = &lines_with_fences[1..lines_with_fences.len() - 1];
        if &*language == "sh" {
            commands.push(TutorialCommand {
                text: lines.join("\n"),
                shown_output: String::new(),
            });
            continue;
        }

        assert_eq!(&*language, "console", "the test cannot run this kind of block");
        for line in lines {
            match line.strip_prefix("$ ") {
                Some(text) => commands.push(TutorialCommand {
                    text: text.to_owned(),
                    shown_output: String::new(),
                }),
                None => commands.last_mut().unwrap().shown_output += &format!("{line}\n"),
            }
        }
    }
    commands
}

/// Removes what differs between runs and between machines.
fn normalise(output: &str) -> String {
    let replacements = [
        // The tutorial mentions this warning, which only a machine without bubblewrap prints.
        (r"warning: Agents run with NO SANDBOX.*\n", ""),
        (r"\d{4}-\d\d-\d\dT[\d:]+Z", "TIME"),
        (r"\b[0-9a-f]{12}\b", "COMMIT"),
        (r"\b(\d+m ?)?\d+s\b", "DURATION"),
        // A table's columns are as wide as its values.
        (r" +", " "),
    ];
    let mut output = output.to_owned();
    for (pattern, replacement) in replacements {
        let pattern = Regex::new(pattern).unwrap();
        output = pattern.replace_all(&output, replacement).into_owned();
    }
    output.trim().to_owned()
}

/// A message is in double quotes in the first cell of a table's row, with `…` for each part that varies.
#[test]
fn troubleshooting_quotes_real_messages() {
    let source = source_without_tests();
    let page = include_str!("../../docs/troubleshooting.md");

    let mut fragments = Vec::new();
    for row in page.lines().filter(|line| line.starts_with("| \"")) {
        let first_cell = row.split('|').nth(1).unwrap();
        for message in first_cell.split('"').skip(1).step_by(2) {
            fragments.extend(message.split('…').map(str::trim));
        }
    }
    assert!(fragments.len() > 50, "most of the page's messages were not found");

    fragments.retain(|fragment| !source.contains(fragment));
    assert!(
        fragments.is_empty(),
        "docs/troubleshooting.md quotes text that is not in src/: {fragments:#?}"
    );
}

/// Returns the code in `src/` without comment lines and inline unit tests, which could keep an old message alive.
fn source_without_tests() -> String {
    let string_continuation = Regex::new(r"\\\n\s*").unwrap();
    let mut source = String::new();
    for path in files_in("src", "rs") {
        let text = fs::read_to_string(path).unwrap();
        let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
        let code = string_continuation.replace_all(code, "");
        for line in code.lines().filter(|line| !line.trim_start().starts_with("//")) {
            source.push_str(line);
            source.push('\n');
        }
    }
    source
}

#[test]
fn every_relative_link_resolves() {
    let mut pages = files_in("docs", "md");
    pages.push(Path::new(REPOSITORY).join("README.md"));
    pages.push(Path::new(REPOSITORY).join("CONTRIBUTING.md"));

    let mut broken = Vec::new();
    for page in &pages {
        for link in relative_links(page) {
            if !link_resolves(page, &link) {
                broken.push(format!("{}: {link}", page.strip_prefix(REPOSITORY).unwrap().display()));
            }
        }
    }
    assert!(broken.is_empty(), "these links lead nowhere: {broken:#?}");
}

#[test]
fn the_index_lists_every_page() {
    let index = Path::new(REPOSITORY).join("docs/README.md");
    let listed: Vec<_> = relative_links(&index)
        .iter()
        .map(|link| index.with_file_name(link))
        .collect();

    let mut unlisted = files_in("docs", "md");
    unlisted.retain(|page| *page != index && !listed.contains(page));
    assert!(unlisted.is_empty(), "docs/README.md does not list {unlisted:#?}");
}

/// Returns the files with this extension below a folder of the repository, without symbolic links.
fn files_in(folder: &str, extension: &str) -> Vec<PathBuf> {
    WalkDir::new(Path::new(REPOSITORY).join(folder))
        .sort_by_file_name()
        .into_iter()
        .map(Result::unwrap)
        .filter(|entry| entry.file_type().is_file())
        .map(walkdir::DirEntry::into_path)
        .filter(|path| path.extension().is_some_and(|found| found == extension))
        .collect()
}

fn relative_links(page: &Path) -> Vec<String> {
    let text = fs::read_to_string(page).unwrap();
    let mut links = Vec::new();
    for event in Parser::new_ext(&text, Options::ENABLE_TABLES) {
        if let Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) = event
            && !dest_url.contains("://")
        {
            links.push(dest_url.into_string());
        }
    }
    links
}

fn link_resolves(page: &Path, link: &str) -> bool {
    let (path, anchor) = link.split_once('#').unwrap_or((link, ""));
    let target = if path.is_empty() {
        page.to_owned()
    } else {
        page.parent().unwrap().join(path)
    };
    if !target.exists() {
        return false;
    }
    anchor.is_empty() || heading_anchors(&target).iter().any(|found| found == anchor)
}

/// Returns the anchor that GitHub gives each heading: lower case, with hyphens for spaces and no other punctuation.
fn heading_anchors(page: &Path) -> Vec<String> {
    let text = fs::read_to_string(page).unwrap();
    let mut anchors = Vec::new();
    let mut heading = String::new();
    for event in Parser::new(&text) {
        match event {
            Event::Start(Tag::Heading { .. }) => heading.clear(),
            Event::Text(words) | Event::Code(words) => heading.push_str(&words),
            Event::End(TagEnd::Heading(_)) => {
                let mut anchor = heading.to_lowercase().replace(' ', "-");
                anchor.retain(|character| character.is_alphanumeric() || character == '-' || character == '_');
                anchors.push(anchor);
            }
            _ => {}
        }
    }
    anchors
}
