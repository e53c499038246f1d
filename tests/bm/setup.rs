//! Making a team and changing it: `init`, `hire`, `fire`, `projects add` and `teams sync`.

use std::os::unix::fs::PermissionsExt;

use crate::world::{Forge, Ran, World, assert_has, on_both_boards};

#[test]
fn the_default_profile_makes_a_sound_team() {
    let world = World::bare(Forge::Local);
    world.bm(&[
        "init",
        "--non-interactive",
        "--team-name",
        "t",
        "--project",
        "app.git",
        "--verify",
        "true",
    ]);
    for role in ["engineer", "sentinel", "chief-of-staff"] {
        assert_eq!(world.bm(&["hire", role]).stdout, format!("Hired {role}-01.\n"));
    }
    let checked = world.json(&["check"]);
    assert_eq!(checked["problems"], serde_json::json!([]));
    let route = serde_json::json!({"member": "engineer-01", "status": "eng:po:triage", "event": "po.backlog", "hat": "po_backlog"});
    assert!(checked["routes"].as_array().unwrap().contains(&route));
    let config = world.path("home/.botminter/config.yml");
    assert_eq!(config.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    insta::assert_snapshot!(world.neutral(&world.read("home/.botminter/config.yml")), @r"
    workzone: $WORLD/home/.botminter/workspaces
    default_team: t
    teams:
    - name: t
      path: $WORLD/home/.botminter/workspaces/t
      profile: agentic-sdlc-minimal
      remote: $WORLD/home/.botminter/workspaces/t/team.git
      github_repo: ''
    ");
}

#[test]
fn on_github_init_makes_the_repo_the_board_and_its_labels() {
    let world = World::new(Forge::fake());
    let repo = world.github().repo("acme/team");
    assert!(repo.is_private());
    assert_eq!(world.github().board_titles(), ["t Board"]);
    assert_eq!(repo.options().len(), 11);
    assert_has(&repo.labels().join(" "), &["kind/epic", "kind/story", "project/app"]);

    the_token_is_not_stored(&world);
    a_project_is_added_by_its_short_name(&world);
    hiring_and_firing_explain_themselves(&world);
    a_token_in_the_config_is_used(&world);
}

fn the_token_is_not_stored(world: &World) {
    assert!(!world.read("home/.botminter/config.yml").contains("token-owner"));
    assert!(
        !world
            .read("home/.botminter/workspaces/t/team/.git/config")
            .contains("token-owner")
    );
}

fn a_project_is_added_by_its_short_name(world: &World) {
    world.create_project("web", &[("index.html", "")]);
    world.bm(&["projects", "add", "acme/web"]);
}

fn hiring_and_firing_explain_themselves(world: &World) {
    assert_has(
        &world.refused(&["hire", "dev", "--name", "dev-02"]),
        &["`bm hire dev --name 02`"],
    );
    assert_has(&world.bm(&["fire", "dev-01"]).stderr, &["no App key for dev-01"]);
}

fn a_token_in_the_config_is_used(world: &World) {
    let config = "home/.botminter/config.yml";
    world.write(config, world.read(config) + "  credentials: {gh_token: token-owner}\n");
    crate::world::write_script(&world.path("bin/gh"), "exit 1");
    let path = format!("{}:{}", world.path("bin").display(), std::env::var("PATH").unwrap());
    Ran::of(world.bm_command(&["board"]).env_remove("GH_TOKEN").env("PATH", path)).ok();
}

#[test]
fn a_team_takes_neither_the_board_nor_the_folder_of_a_namesake() {
    let world = World::new(Forge::fake());
    let init = [
        "init",
        "--non-interactive",
        "--team-name",
        "t",
        "--profile",
        "profile",
        "--repo",
        "acme/other",
    ];
    let said = Ran::of(world.bm_command(&init).env("BM_HOME", world.path("second")))
        .ok()
        .stderr;
    assert_has(&said, &["Created the private repository acme/other", "Created board 2"]);

    let config = "home/.botminter/config.yml";
    world.write(
        config,
        world
            .read(config)
            .replace("github_repo: acme/team", "github_repo: acme/other"),
    );
    assert_has(
        &world.try_bm(&["doctor"]).failed().stdout,
        &["team remote: Your clone is of"],
    );
    std::fs::remove_file(world.path(config)).unwrap();
    assert_has(&world.refused(&init), &["holds the team at", "acme/team.git, not"]);
    let said = world.bm(&world.init_args("profile", &["--hire", "dev"])).stderr;
    assert_has(
        &said,
        &[
            "`--hire` is not applied",
            "Using the repository acme/team",
            "Using board 1",
        ],
    );
}

#[test]
fn an_init_that_failed_on_github_can_be_run_again() {
    let world = World::bare(Forge::fake());
    world.write_profile(&[]);
    world.github().fail("/labels", 99, fake_github::Fault::BadGateway);
    world.refused(&world.init_args("profile", &[]));
    assert!(!world.path("home/.botminter").exists());
    world.github().clear_faults();
    world.bm(&world.init_args("profile", &[]));
    assert_eq!(world.github().board_titles(), ["t Board"]);
    assert_eq!(world.file("epic", "Export"), "1");
}

on_both_boards! {
    fn a_second_machine_joins_and_hires_without_a_clash(forge) {
        let world = World::new(forge);
        let second = world.second_machine();
        let there = |args: &[&str]| Ran::of(world.bm_command(args).env("BM_HOME", &second)).ok();
        world.bm(&["hire", "dev"]);
        assert_has(&world.bm(&["teams", "sync", "--repos"]).stderr, &["Pushed 1 commit to the team repo: Hire dev-02."]);
        assert_eq!(there(&["hire", "dev"]).stdout, "Hired dev-03.\n");

        world.push_to_team(&[("knowledge/new.md", "# Pushed meanwhile")]);
        world.file("story", "Small");
        assert_has(&there(&["run", "dev-03", "--until-idle"]).stderr, &["Pushed 1 commit", "dev-03: #1 is closed"]);
        assert_eq!(world.board(), ["1 done closed"]);
    }
}

#[test]
fn a_project_becomes_its_own_team_repo_only_when_asked_and_keeps_its_files() {
    let world = World::bare(Forge::Local);
    world.write_profile(&[]);
    world.write("profile/README.md", "From the profile");
    world.remote("app", &["branch", "--move", "main", "trunk"]);
    assert_has(
        &world.refused(&world.init_args("profile", &["--remote", "app.git"])),
        &["holds files, but no team"],
    );
    world.bm(&world.init_args(
        "profile",
        &["--remote", "app.git", "--project", "app.git", "--hire", "dev"],
    ));
    assert_eq!(world.file_at("app", "trunk", "README.md").unwrap(), "# App\n");
    assert!(world.file_at("app", "trunk", "members/dev-01/ralph.yml").is_some());
}

#[test]
fn hiring_fills_gaps_and_firing_removes_the_member_and_its_workspace() {
    let world = World::local();
    world.bm(&["hire", "dev"]);
    world.bm(&["hire", "DEV", "--name", "ada"]);
    assert_eq!(
        world.bm(&["teams", "sync"]).stdout,
        "Synced 3 workspaces (3 created, 0 updated)\n"
    );
    let has = |path: &str| world.in_workzone("dev-ada").join(path).exists();
    assert!(has("team/botminter.yml") && has(".botminter.workspace"));
    assert!(!has("projects/app"), "a project is checked out when it is first needed");
    assert!(
        world.file_at("team", "main", "members/dev-02/botminter.yml").is_none(),
        "only --repos pushes"
    );

    world.bm(&["start", "dev-01"]);
    world.bm(&["fire", "dev-01"]);
    assert!(!world.in_workzone("dev-01").exists() && !world.in_workzone("team/members/dev-01").exists());
    assert_eq!(world.bm(&["stop"]).stdout, "Nothing was running.\n");
    assert_eq!(world.bm(&["hire", "dev"]).stdout, "Hired dev-01.\n");
    assert_eq!(world.git(&world.in_workzone("team"), &["status", "--porcelain"]), "");
}

#[test]
fn with_several_projects_an_issue_names_its_own() {
    let world = World::local();
    world.create_project("web", &[("index.html", "")]);
    world.bm(&["projects", "add", "web.git"]);
    assert_has(
        &world.refused(&["projects", "add", "web.git"]),
        &["There is already a project `web`"],
    );
    let filed = world.bm(&["issue", "new", "--type", "story", "--title", "Small"]);
    assert_has(&filed.stderr, &["bm issue edit 1 --project"]);
    world.work();
    assert_has(&world.explain("1"), &["The team has several projects"]);

    world.bm(&["issue", "edit", "1", "--project", "WEB"]);
    world.bm(&["issue", "move", "1", "build"]);
    world.work();
    assert!(world.file_at("web", "main", "feature-1.txt").is_some());
    assert_has(&world.bm(&["teams", "sync", "-v"]).stderr, &["Updated "]);
    assert!(world.in_workzone("dev-01/projects/web/feature-1.txt").exists());
}

#[test]
fn a_new_status_reaches_the_board_and_no_card_loses_its_own() {
    let world = World::new(Forge::fake());
    world.file("epic", "Export");
    world.push_to_team(&[(
        "botminter.yml",
        &world.manifest().replace("statuses:", "statuses:\n  - {name: on-hold}"),
    )]);
    world.bm(&["teams", "sync", "--repos"]);
    assert!(
        world
            .github()
            .repo("acme/team")
            .options()
            .contains(&"on-hold".to_owned())
    );
    assert_eq!(world.status("1"), "design");
}

#[test]
fn each_team_on_a_machine_is_reached_by_its_name() {
    let world = World::local();
    let config = world.path("home/.botminter/config.yml");
    let dotfile = world.write(
        "dotfiles/bm.yml",
        format!("# Mine\n{}", world.read("home/.botminter/config.yml")),
    );
    std::fs::remove_file(&config)
        .and_then(|()| std::os::unix::fs::symlink(dotfile, &config))
        .unwrap();
    world.bm(&[
        "init",
        "--non-interactive",
        "--team-name",
        "other",
        "--workzone",
        "elsewhere",
    ]);
    assert_has(&world.read("dotfiles/bm.yml"), &["# Mine", "name: other"]);
    world.bm(&["issue", "new", "-t", "other", "--type", "cos", "--title", "Tidy up"]);
    assert_eq!(world.json(&["board"]), serde_json::json!([]));
    let row = serde_json::json!({
        "number": 1, "title": "Tidy up", "type": "cos", "status": "cos:exec:todo", "state": "open", "parent": null, "holder": null
    });
    assert_eq!(world.json(&["board", "--team", "other"]), serde_json::json!([row]));
}

#[test]
fn a_lost_clone_or_config_is_made_again_and_the_board_is_kept() {
    let world = World::local();
    world.file("epic", "Export");
    std::fs::remove_dir_all(world.in_workzone("team")).unwrap();
    assert_has(&world.refused(&["hire", "dev"]), &["`bm teams sync` makes it again"]);
    world.bm(&["teams", "sync"]);
    std::fs::remove_file(world.path("home/.botminter/config.yml")).unwrap();
    assert_has(
        &world.refused(&world.init_args("profile", &["--remote", "app.git"])),
        &["not $WORLD/app.git"],
    );
    assert_has(
        &world.bm(&world.init_args("profile", &[])).stderr,
        &["registered again"],
    );
    assert_eq!(world.board(), ["1 design"]);

    std::fs::remove_dir_all(world.in_workzone("")).unwrap();
    world.refused(&["hire", "dev"]);
    assert_has(
        &world.refused(&["teams", "sync"]),
        &["team.git is gone", "or start afresh with `bm init"],
    );
    assert_has(
        &world.bm(&world.init_args("profile", &[])).stderr,
        &["replaces the former team"],
    );
    assert_eq!(world.json(&["teams", "list"]).as_array().unwrap().len(), 1);
}

#[test]
fn commands_that_run_at_once_do_not_break_each_other() {
    let world = World::bare(Forge::Local);
    world.write_profile(&[]);
    let codes = |args: &[&str]| [(); 3].map(|()| world.spawn(args)).map(|running| running.finish().code);
    assert!(codes(&world.init_args("profile", &[])).contains(&Some(0)));
    assert_eq!(codes(&["hire", "dev"]), [Some(0); 3]);
    assert_eq!(world.json(&["status"])["members"][2]["name"], "dev-03");
}

#[test]
fn a_known_agent_is_added_to_a_profile_that_lacks_it() {
    let world = World::bare(Forge::Local);
    world.bm(&world.init_args("agentic-sdlc-minimal", &["--agent", "codex", "--hire", "engineer"]));
    assert_has(
        &world.manifest(),
        &["  codex: {binary: codex}\n", "default_coding_agent: \"codex\""],
    );
    assert_eq!(world.json(&["status"])["agent"]["id"], "codex");
}
