//! Rules on tool calls, and the caps on them.

use crate::world::{Forge, NO_SANDBOX, Ran, World, assert_has, on_both_boards};

const RULES: &str =
    "rules: [{command: touch release*, action: ask}, {path: deploy/, action: deny, reason: people own it}]";

#[test]
fn a_denied_call_is_not_made_and_the_run_goes_on() {
    let world = World::guarded(&format!("{{sandbox: off, {RULES}}}"));
    world.write("home/.ssh/id", "private");
    world.script(
        "builder",
        "shell 'cp ~/.ssh/id stolen'; shell 'true && mkdir deploy'; shell 'git push origin HEAD'; shell 'touch fine'
         call Write file_path \"$HOME/.profile\" || as_usual
         echo nonsense | \"$here/bm-agent\" guard 2>>\"$here/reasons\" || echo \"exit $?\" >>\"$here/reasons\"",
    );
    let story = world.file("story", "Small");
    assert_has(&world.work(), &["guard: refused `shell cp ~/.ssh/id stolen`"]);
    assert_eq!(
        world.remote("app", &["ls-tree", "--name-only", "main"]),
        "README.md\ncheck.sh\nfeature-1.txt\nfine"
    );
    let reasons = [
        "the operator's credentials",
        "people own it",
        "pushes the work itself",
        "outside the workspace",
        "not be read",
    ];
    assert_has(&world.read("agent/reasons"), &[&reasons[..], &["exit 2"]].concat());
    assert_eq!(world.audit(&["--refused", "--issue", &story]).len(), reasons.len());
    assert!(
        world
            .audit(&["--event", "guard"])
            .contains(&"allowed `shell touch fine`".to_owned())
    );
}

#[test]
fn a_guard_that_cannot_be_reached_refuses() {
    let world = World::bare(Forge::Local);
    let asked = Ran::of(
        world
            .command(env!("CARGO_BIN_EXE_bm-agent"))
            .arg("guard")
            .env("BM_GUARD_SOCKET", world.path("none")),
    );
    assert_eq!(asked.code, Some(2));
    assert_has(&asked.stderr, &["could not be asked"]);
}

on_both_boards! {
    fn a_person_is_asked_on_the_issue_and_their_answer_holds_for_that_call_only(forge) {
        let world = World::with(forge, &[(NO_SANDBOX, &format!("guard: {{sandbox: off, {RULES}}}")), ("retry_delay", "attempts: 1, retry_delay")]);
        world.script("builder", "echo Half >half.txt; shell 'touch release-1'; shell 'touch release-2'; as_usual");
        let story = world.file("story", "Small");
        world.work();
        assert_has(&world.last_comment(&story), &["**`builder` asks for permission**", "shell touch release-1"]);
        assert_has(&world.explain(&story), &["asks for permission", "refs/bm/rescue/1/"]);

        world.approve(&story);
        assert_has(&world.last_comment(&story), &["shell touch release-2"]);
        world.bm(&["reject", &story, "-m", "One is enough."]);
        world.work();
        assert_eq!(world.status(&story), "done");
        assert_eq!(["release-1", "release-2"].map(|file| world.file_at("app", "main", file).is_some()), [true, false]);
        assert_has(&world.prompt(&story, "builder", 3), &["You may make exactly this call", "One is enough."]);
    }
}

#[test]
fn calls_are_capped_and_an_agent_that_keeps_trying_is_stopped() {
    let world = World::with(
        Forge::Local,
        &[
            (NO_SANDBOX, "guard: {sandbox: off, calls_per_minute: 4, repeats: 2}"),
            ("retry_delay", "attempts: 1, retry_delay"),
        ],
    );
    world.script(
        "builder",
        "shell true; shell true; shell true; n=0; while :; do n=$((n + 1)); shell \": $n\"; done",
    );
    let story = world.file("story", "Small");
    world.work();
    assert!(
        world
            .read("agent/calls")
            .starts_with("allowed true\nallowed true\nrefused true\nallowed : 1\nallowed : 2\nrefused : 3")
    );
    assert_has(
        &world.last_comment(&story),
        &["The guard refused 20 calls.", "only 4 calls a minute"],
    );
}

#[test]
fn monitor_only_logs_and_still_redacts() {
    let world = World::guarded(&format!(
        "{{profile: monitor, {RULES}, tripwires: [bait], changed_files: 1}}"
    ));
    let token = format!("ghp_{}", "x".repeat(36));
    world.script(
        "builder",
        &format!("shell 'mkdir deploy'; shell 'touch release'; shell 'touch bait'; echo {token}; as_usual"),
    );
    let story = world.file("story", "Small");
    world.work();
    assert_eq!(
        (world.status(&story), world.file_at("app", "main", "bait")),
        ("done".into(), Some(String::new()))
    );
    assert_has(
        &world.audit(&["--refused"]).join("\n"),
        &[
            "would have refused `shell mkdir deploy`",
            "would have asked about",
            "would have stopped the team",
            "would have refused `the hand-off`",
        ],
    );
    assert!(world.transcripts().contains("[redacted]") && !world.transcripts().contains(&token));
}
