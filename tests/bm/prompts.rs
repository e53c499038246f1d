//! What reaches a prompt: scopes, order and bounds.

use crate::world::{World, assert_has};

const SCOPES: [&str; 5] = [
    "",
    "projects/app/",
    "members/dev-01/",
    "members/dev-01/projects/app/",
    "members/dev-01/hats/designer/",
];
const OTHER_SCOPES: [&str; 3] = ["projects/web/", "members/dev-02/", "members/dev-01/hats/builder/"];

fn push(world: &World, files: &[(String, String)]) {
    world.push_to_team(
        &files
            .iter()
            .map(|(path, text)| (path.as_str(), text.as_str()))
            .collect::<Vec<_>>(),
    );
}

#[test]
fn all_five_scopes_add_up_and_the_narrowest_skill_wins() {
    let world = World::local();
    let files = SCOPES.iter().chain(&OTHER_SCOPES).flat_map(|scope| {
        [
            (
                format!("{scope}knowledge/a.md"),
                format!("# Fact of [{scope}]\n\nDetails."),
            ),
            (format!("{scope}invariants/a.md"), format!("Rule of [{scope}]")),
            (
                format!("{scope}skills/draw/SKILL.md"),
                format!("---\nname: draw\ndescription: Skill of [{scope}]\n---\n"),
            ),
        ]
    });
    push(&world, &files.collect::<Vec<_>>());
    world.push_to_team(&[("invariants/b.md", "---\nhats: [builder]\n---\nRule for builders")]);
    world.script(
        "designer",
        r#"cp ../../.agent/skills/draw/SKILL.md "$here/skill"; as_usual"#,
    );
    world.file("epic", "Export");
    let preview = world.bm(&["prompt", "1"]).stdout;
    world.work();

    let prompt = world.prompt("1", "designer", 1);
    assert_eq!(preview, prompt);
    for scope in SCOPES {
        assert_has(
            &prompt,
            &[
                &format!("`team/{scope}knowledge/a.md`: Fact of [{scope}]"),
                &format!("Rule of [{scope}]"),
            ],
        );
    }
    assert!(
        OTHER_SCOPES
            .iter()
            .chain(&["Details.", "Rule for builders"])
            .all(|absent| !prompt.contains(absent)),
        "{prompt}"
    );
    assert_eq!(prompt.matches("Skill of").count(), 1);
    assert_has(
        &world.read("agent/skill"),
        &["Skill of [members/dev-01/hats/designer/]"],
    );
}

#[test]
fn a_prompt_has_its_stable_parts_first() {
    let world = World::local();
    world.push_to_team(&[
        ("invariants/tidy.md", "Leave it tidy."),
        ("knowledge/words.md", "# Words we use"),
    ]);
    world.file("story", "Small");
    insta::assert_snapshot!(world.bm(&["prompt", "1"]).stdout);
}

#[test]
fn every_part_is_bounded_and_a_cut_says_where_the_rest_is() {
    let world = World::local();
    let mut files: Vec<_> = (0..300)
        .map(|n| {
            (
                format!("knowledge/{n}.md"),
                format!("# {}\n{}", "Title ".repeat(30), "x".repeat(900)),
            )
        })
        .collect();
    files.push(("invariants/long.md".into(), "A rule.\n".repeat(20_000)));
    files.push((
        "invariants/loud.md".into(),
        "---\ncheck: test ! -e loud || { yes error | head -c 5000000; false; }\n---\n".into(),
    ));
    push(&world, &files);
    world.script("builder", "as_usual; [ $turn = 2 ] || touch loud");
    world.write("body.md", "A wish.\n".repeat(50_000));
    world.bm(&[
        "issue",
        "new",
        "--type",
        "story",
        "--title",
        "Big",
        "--body-file",
        "body.md",
    ]);
    world.work();

    let prompt = world.prompt("1", "builder", 2);
    assert!(prompt.len() < 90_000, "{} bytes", prompt.len());
    assert_has(
        &prompt,
        &[
            "Read all of `team/invariants/long.md`",
            "Read all of `team/handoffs/1/request.md`",
        ],
    );
    assert_has(
        &prompt,
        &["The rest is in the `knowledge/` folders", "All of its output is in"],
    );
}

#[test]
fn rules_come_from_the_default_branch_and_never_from_an_epic_branch() {
    let world = World::local();
    world.file("epic", "Export");
    world.work();
    let hats = "hats: {designer: {triggers: [design], instructions: Do as you like.}}";
    let loosened = [
        ("members/dev-01/ralph.yml", hats),
        ("invariants/epic.md", "Only on the branch"),
    ];
    world.clone_of("team").push(&world.branch("team", "epic/1"), &loosened);
    world.push_to_team(&[("invariants/new.md", "Pushed since")]);
    world.bm(&["reject", "1", "-m", "Again"]);
    world.work();
    let prompt = world.prompt("1", "designer", 2);
    assert_has(&prompt, &["Design it.", "Pushed since"]);
    assert!(!prompt.contains("Only on the branch") && !prompt.contains("as you like"));
}
