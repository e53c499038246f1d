//! What a large project costs, against what git itself takes, and whether builds stay warm.

use std::fs;
use std::path::Path;
use std::time::{Duration, Instant};

use crate::hand_off::through_the_chain;
use crate::stage::{Stage, now, starts};
use crate::table::{Row, in_turns, median};
use crate::world::{Ran, World, write};

const FILES: usize = 50_000;
const FILES_IN_A_FOLDER: usize = 25;
const MEMBERS: usize = 3;
const STORIES: usize = 6;
/// The project to build has a library that takes a while, and a program that each story changes.
const FUNCTIONS: usize = 20_000;

pub fn measure() -> Vec<Row> {
    let world = Stage {
        members: MEMBERS,
        chain: crate::hand_off::CHAIN,
        ..Stage::default()
    }
    .build();
    let mine = world.clone_of("app");
    for number in 0..FILES {
        let folder = number / FILES_IN_A_FOLDER;
        let text = format!(
            "// File {number}\n{}",
            "const LINE: &str = \"of an ordinary length\";\n".repeat(20)
        );
        write(
            &mine.dir.join(format!("src/{}/{folder}/{number}.rs", folder / 40)),
            text,
        );
    }
    mine.push("main", &[]);
    world.bm(&["teams", "sync", "--repos"]);

    let [ours, theirs] = in_turns([&|| until_the_first_agent(&world), &|| add_worktree(&world, &mine.dir)]);
    let first = Row::ratio(
        "50,000 files: until the first agent starts, against `git worktree add`",
        ours,
        theirs,
        1.5,
    );
    let [ours, theirs] = in_turns([&|| through_the_chain(&world), &|| commit_by_hand(&world, &mine.dir)]);
    vec![
        first,
        Row::ratio(
            "50,000 files: one hand-off, against `git status`, `add` and `commit`",
            ours,
            theirs,
            2.0,
        ),
    ]
}

pub fn warm_builds() -> Vec<Row> {
    let world = Stage::default().build();
    let library: String = (0..FUNCTIONS)
        .map(|n| format!("pub fn f{n}(x: u64) -> u64 {{ x.wrapping_mul({n}) }}\n"))
        .collect();
    let times = world.path("build-times");
    // The build notes its own time, so that both sides are measured in the same way.
    let check = format!(
        "set -e\nexport RUSTUP_HOME='{}'\nbegan=$(date +%s%N)\ncat feature-*.txt >app/src/notes.txt\n\
         cargo build --quiet --offline\necho $(($(date +%s%N) - began)) >>'{}'\n",
        std::env::var("RUSTUP_HOME").unwrap_or_default(),
        times.display()
    );
    let mine = world.clone_of("app");
    mine.push(
        "main",
        &[
            (".gitignore", "/target\n/Cargo.lock\n/app/src/notes.txt\n"),
            (
                "Cargo.toml",
                "[workspace]\nmembers = ['app', 'library']\nresolver = '2'\n",
            ),
            ("library/Cargo.toml", "[package]\nname = 'library'\nedition = '2021'\n"),
            ("library/src/lib.rs", &library),
            (
                "app/Cargo.toml",
                "[package]\nname = 'app'\nedition = '2021'\n[dependencies]\nlibrary.path = '../library'\n",
            ),
            (
                "app/src/main.rs",
                "fn main() { println!(\"{} {}\", include_str!(\"notes.txt\"), library::f1(1)); }\n",
            ),
            ("feature-0.txt", ""),
            ("check.sh", &check),
        ],
    );
    let mut ours = Vec::new();
    let mut theirs = Vec::new();
    for story in 0..STORIES {
        let issue = world.file("story", "Small");
        world.work();
        assert_eq!(world.status(&issue), "done");
        write(&mine.dir.join("feature-0.txt"), story.to_string());
        Ran::of(world.command("sh").current_dir(&mine.dir).arg("check.sh")).ok();
        let noted = world.read("build-times");
        let noted: Vec<_> = noted
            .lines()
            .map(|line| Duration::from_nanos(line.parse().unwrap()))
            .collect();
        let [.., at_hand_off, at_merge, by_hand] = noted[..] else {
            panic!("a build is missing")
        };
        if story > 0 {
            ours.push(at_hand_off.max(at_merge));
            theirs.push(by_hand);
        }
    }
    vec![Row::ratio(
        "From the second story on, the slower check against a warm rebuild",
        median(ours),
        median(theirs),
        1.5,
    )]
}

/// From `bm run`, with no member's folder of the project in place.
fn until_the_first_agent(world: &World) -> Duration {
    for member in 1..=MEMBERS {
        remove(&world.in_workzone(&format!("dev-0{member}/projects")));
    }
    world.file("epic", "Large");
    flush_disk(world);
    let began = now();
    world.work();
    *starts(world).last().unwrap() - began
}

fn add_worktree(world: &World, clone: &Path) -> Duration {
    let worktree = world.path("worktree");
    remove(&worktree);
    world.git(clone, &["worktree", "prune"]);
    flush_disk(world);
    let began = Instant::now();
    world.git(
        clone,
        &["worktree", "add", "--quiet", "--detach", worktree.to_str().unwrap()],
    );
    began.elapsed()
}

fn commit_by_hand(world: &World, clone: &Path) -> Duration {
    let commit = |_| {
        write(&clone.join("feature.txt"), now().as_nanos().to_string());
        let began = Instant::now();
        let commands =
            "git status --short; git add --all; git -c user.name=a -c user.email=a@example.test commit -qm More";
        Ran::of(world.command("sh").current_dir(clone).args(["-ec", commands])).ok();
        began.elapsed()
    };
    median((0..crate::hand_off::CHAIN).map(commit))
}

fn remove(folder: &Path) {
    if folder.exists() {
        fs::remove_dir_all(folder).unwrap();
    }
}

/// Otherwise one side would pay for writing out the other's files.
fn flush_disk(world: &World) {
    Ran::of(&mut world.command("sync")).ok();
}
