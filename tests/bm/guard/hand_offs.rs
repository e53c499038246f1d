//! Hand-offs that hold a secret or are too large, and traps that an agent leaves for `bm`.

use crate::world::{Forge, Ran, World, assert_has};

const KEY: &str = "dummy-key-1234";

#[test]
fn a_secret_reaches_no_remote_comment_transcript_or_log() {
    let world = World::with(Forge::Local, &[("agent_dir", "pass_env: [MODEL_KEY], agent_dir")]);
    world.write(
        "home/.codex/auth.json",
        r#"{"tokens": {"refresh_token": "dummy-login-5678"}}"#,
    );
    world.script(
        "builder",
        r#"printf dummy-ke; sleep 0.2; echo y-1234; shell "echo $MODEL_KEY"; as_usual
           case $turn in
               1) printf 'a\n%s\n' "$MODEL_KEY" >settings ;;
               2) answer blocked "I tried $(cat ~/.codex/auth.json)" ;;
               3) echo 'printf ghp_%036d 7; false' >check.sh ;;
           esac"#,
    );
    let story = world.file("story", "Small");
    let said = Ran::of(world.bm_command(&["run", "--until-idle"]).env("MODEL_KEY", KEY))
        .ok()
        .stderr;
    assert_has(
        &world.prompt(&story, "builder", 2),
        &["Line 2 of `settings` holds a secret"],
    );
    assert_has(
        &world.prompt(&story, "builder", 3),
        &["of `work/1/1-notes.md` holds a secret"],
    );
    assert_has(&world.last_comment(&story), &["It failed 3 attempts", "[redacted]"]);
    assert_has(
        &world.explain(&story),
        &["it holds a secret, so it stays in this machine's copy"],
    );

    let pushed = ["team", "app"]
        .map(|repo| world.remote(repo, &["log", "--all", "--patch"]))
        .concat();
    let logs = world.read("home/.botminter/logs/member-t-dev-01.log") + &world.bm(&["audit", "--json"]).stdout;
    for text in [pushed, logs, said, world.transcripts()] {
        assert!(
            ![KEY, "dummy-login", "ghp_000"]
                .iter()
                .any(|secret| text.contains(secret)),
            "{text}"
        );
    }
}

#[test]
fn work_past_the_limits_is_refused() {
    let world = World::guarded("{sandbox: off, changed_files: 4, changed_lines: 20, secrets_allowed_in: [fixtures/]}");
    world.script(
        "builder",
        r#"as_usual; mkdir fixtures
           case $turn in
               1) touch a b c ;;
               2) seq 30 >a ;;
               3) seq 30 >Cargo.lock; printf 'ghp_%036d' 7 >fixtures/token ;;
           esac"#,
    );
    let story = world.file("story", "Small");
    world.work();
    assert_has(
        &world.prompt(&story, "builder", 2),
        &["changes 5 files, and `guard.changed_files` allows 4"],
    );
    assert_has(
        &world.prompt(&story, "builder", 3),
        &["lines, and `guard.changed_lines` allows 20"],
    );
    assert_eq!(world.status(&story), "done");
}

#[test]
fn bm_follows_no_link_and_runs_no_command_that_an_agent_leaves() {
    let world = World::local();
    world.write("home/private", "Not for any prompt.");
    world.script(
        "builder",
        r#"if [ $turn = 1 ]; then
               mkdir -p ../../.ralph/messages; ln -s ~/private ../../.ralph/messages/1.md; ln -s ~/private ../../.ralph/loop-inbox.jsonl
               git init -q nested; cd nested; echo '* filter=trap' >.gitattributes; echo a >file; git add .
               git -c user.name=a -c user.email=a@example.test commit -qm first
               git config filter.trap.clean "touch '$here/sprung'; cat"; echo b >file
               cd ..; touch broken; rm .git/HEAD; mkfifo .git/HEAD
           fi; as_usual"#,
    );
    let story = world.file("story", "Small");
    world.work();
    assert_eq!(
        (world.status(&story), world.read("home/private")),
        ("done".into(), "Not for any prompt.".into())
    );
    assert!(
        !world.prompt(&story, "builder", 2).contains("Not for any prompt.") && !world.path("agent/sprung").exists()
    );
}
