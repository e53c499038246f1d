//! What keeps a large or old team cheap, by counts. `benches/` has the times.

use serde_json::json;

use crate::world::{Forge, World, assert_has, wait_until, write_script};

fn requests(world: &World, name: &str) -> usize {
    world
        .github()
        .requests()
        .iter()
        .filter(|request| request.contains(name))
        .count()
}

/// Replaces text in an issue's record, as a person with git could.
fn edit_record(world: &World, issue: &str, old: &str, new: &str) {
    let clone = world.clone_of("team");
    let name = format!("refs/bm/issues/{issue}");
    clone.git(&["fetch", "--quiet", "origin", &name]);
    clone.git(&["switch", "--quiet", "--detach", "FETCH_HEAD"]);
    crate::world::write(
        &clone.dir.join("record.yml"),
        world.file_at("team", &name, "record.yml").unwrap().replace(old, new),
    );
    clone.git(&["commit", "--quiet", "--all", "-m", "Edit"]);
    clone.git(&["push", "--quiet", "origin", &format!("HEAD:{name}")]);
}

#[test]
fn the_members_of_a_machine_share_one_scan_and_one_fetch() {
    let world = World::with(Forge::fake(), &[("poll: 1s", "poll: 1h")]);
    world.file("epic", "Waits");
    world.work();
    for _ in 0..3 {
        world.bm(&["hire", "dev"]);
    }
    world.bm(&["teams", "sync", "--repos"]);
    let git = which::which("git").unwrap();
    let log = format!(
        r#"case $* in *refs/bm/\**) echo >>'{}' ;; esac"#,
        world.write("fetches", "").display()
    );
    write_script(
        &world.path("programs/git"),
        &format!("{log}\nexec '{}' \"$@\"", git.display()),
    );
    let counts = || {
        [
            requests(&world, "Scan"),
            requests(&world, "Threads"),
            requests(&world, "PullByNumber"),
            world.read("fetches").len(),
        ]
    };
    let cost = |members: &[&str]| {
        let before = counts();
        world.bm(&[&["run", "--until-idle"], members].concat());
        Vec::from_iter(counts().into_iter().zip(before).map(|(after, before)| after - before))
    };
    let alone = cost(&["dev-01"]);
    assert_eq!(alone[..3], [1, 1, 1]);
    assert_eq!(cost(&[]), alone);
}

#[test]
fn the_members_of_a_machine_push_nothing_in_vain() {
    let world = World::local();
    for _ in 0..3 {
        world.bm(&["hire", "dev"]);
    }
    for _ in 0..4 {
        world.file("epic", "Design only");
    }
    let git = which::which("git").unwrap();
    let lost = world.write("lost", "");
    let log = format!(
        r#"case $* in *--force-with-lease*) echo "$*" >>'{}' ;; esac"#,
        lost.display()
    );
    write_script(
        &world.path("programs/git"),
        &format!("'{}' \"$@\" && exit\nfailed=$?\n{log}\nexit $failed", git.display()),
    );
    world.bm(&["start"]);
    wait_until("all wait", || {
        world.board().iter().all(|row| row.ends_with("design-gate"))
    });
    assert_eq!((world.runs().len(), world.read("lost")), (4, String::new()));
}

#[test]
fn an_approval_and_the_hat_after_it_need_no_claims_of_their_own() {
    let world = World::new(Forge::fake());
    world.file("epic", "Export");
    world.work();
    world.bm(&["reject", "1", "-m", "Again."]);
    world.before_each_push("team", &format!("echo push >>'{}'", world.path("agent/runs").display()));
    world.work();
    assert_eq!(world.runs()[..4], ["1 designer", "push", "1 designer", "push"]);
}

#[test]
fn an_old_record_is_archived_and_still_counts_and_can_be_taken_up_again() {
    let world = World::with(Forge::Local, &[("poll: 1s", "poll: 1s, keep: 0s")]);
    world.script("reviewer", "spend 2; as_usual");
    world.file("story", "Old");
    world.work();
    edit_record(
        &world,
        "1",
        &jiff::Timestamp::now().strftime("closed_at: %Y").to_string(),
        "closed_at: 2001",
    );
    world.file("story", "New");
    world.work();
    assert_eq!(world.refs("team", "refs/bm/issues/"), ["refs/bm/issues/2"]);
    assert_has(
        &world.file_at("team", "refs/bm/archive", "issues/0/1.yml").unwrap(),
        &["closed: completed"],
    );
    assert_eq!(
        (
            world.json(&["cost"])["total"]["usd"].clone(),
            world.of_runs("1", "hat").len()
        ),
        (json!(4.0), 2)
    );

    world.bm(&["issue", "reopen", "1"]);
    world.work();
    assert_eq!((world.board()[0].as_str(), world.runs().len()), ("1 done", 4));
    world.bm(&["issue", "move", "1", "build"]);
    world.work();
    assert_eq!(
        (world.board()[0].as_str(), world.of_runs("1", "hat").len()),
        ("1 done closed", 4)
    );
    assert_eq!(world.json(&["cost"])["total"]["usd"], 6.0);
}

#[test]
fn a_closed_issue_is_filed_apart_and_is_found_in_either_place() {
    let world = World::local();
    world.file("epic", "Parent");
    world.bm(&["issue", "new", "--type", "story", "--title", "Child", "--parent", "1"]);
    world.bm(&["issue", "close", "2"]);
    let files = || world.remote("team", &["ls-tree", "-r", "--name-only", "board"]);
    assert_eq!(files(), "board.yml\nclosed/0/2.md\nissues/1.md");
    let closed = world.file_at("team", "board", "closed/0/2.md").unwrap();
    world.clone_of("team").push("board", &[("issues/3.md", &closed)]);
    assert_eq!(world.file("story", "Next"), "4");
    world.bm(&["issue", "reopen", "2"]);
    assert_eq!(world.board(), ["1 design", "2 build", "3 build closed", "4 build"]);
    assert_eq!(files(), "board.yml\nissues/1.md\nissues/2.md\nissues/3.md\nissues/4.md");
}

#[test]
fn a_workspace_leaves_older_issues_documents_out_and_a_hand_off_keeps_them() {
    let world = World::local();
    let paths: Vec<_> = (100..250).map(|issue| format!("work/{issue}/plan.md")).collect();
    let mut files: Vec<_> = paths.iter().map(|path| (path.as_str(), "Old.")).collect();
    files.push(("work/README.md", "Plans."));
    world.push_to_team(&files);
    let look = r#"cd "$BM_TEAM_DIR"; ls work >"$here/seen"; git show origin/main:work/100/plan.md >"$here/old"; git status --short >"$here/status""#;
    world.script(
        "reviewer",
        &format!("{look}; mkdir knowledge; echo Learnt >knowledge/new.md; as_usual"),
    );
    world.file("story", "Small");
    world.work();
    let seen = world.read("agent/seen");
    assert_eq!(seen.lines().count(), 102);
    assert_has(&seen, &["1\n150\n", "249\nREADME.md"]);
    assert_eq!([world.read("agent/old"), world.read("agent/status")], ["Old.", ""]);
    assert_has(
        &world.prompt("1", "reviewer", 1),
        &["Its git has the rest, in `origin/main`."],
    );
    assert_eq!(world.board(), ["1 done closed"]);
    let changes = world.remote("team", &["diff", "--name-status", "main^", "main"]);
    assert_eq!(
        changes,
        "A\thandoffs/1/request.md\nA\tknowledge/new.md\nA\twork/1/1-notes.md\nA\twork/1/1-review.md"
    );
}
