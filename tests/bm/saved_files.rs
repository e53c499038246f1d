//! Files as people really save them, and artifacts as models really write them, read the same as clean ones.

use crate::world::{Forge, World, assert_has};

type Save = fn(&str) -> Vec<u8>;

const WAYS: [(&str, Save); 6] = [
    ("a byte-order mark", |text| format!("\u{feff}{text}").into()),
    ("UTF-16", |text| {
        format!("\u{feff}{}", text.replace('\n', "\r\n"))
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect()
    }),
    ("Windows-1252", |text| {
        text.chars().map(|c| u8::try_from(c).unwrap()).collect()
    }),
    ("CRLF", |text| text.replace('\n', "\r\n").into()),
    ("trailing spaces", |text| text.replace('\n', "  \n").into()),
    ("blank lines first", |text| format!("\n \n{text}").into()),
];

/// The builder's prompt after a rejected design, with every file that people or agents write saved this way.
fn prompt_with(save: Save) -> String {
    let world = World::bare(Forge::Local);
    world.write_profile(&[]);
    for (path, text) in [
        ("profile/botminter.yml", world.read("profile/botminter.yml").as_str()),
        (
            "profile/roles/dev/ralph.yml",
            &world
                .read("profile/roles/dev/ralph.yml")
                .replace("Design it.", "Design the café."),
        ),
        ("profile/roles/dev/.botminter.yml", "role: dev\n"),
        ("profile/knowledge/a.md", "# Café hours\n"),
        ("profile/invariants/a.md", "---\nhats: [designer]\n---\nBe naïve.\n"),
        (
            "profile/invariants/b.md",
            "---\nhats: [builder]\n---\nNot for designers.\n",
        ),
        (
            "profile/skills/draw/SKILL.md",
            "---\nname: draw\ndescription: Draws a façade\n---\n",
        ),
        ("body.md", "À la carte.\n"),
        (
            "agent/design.md",
            "---\noutcome: done\n---\n## Goal\nDéjà vu.\n## Approach\nSimply.\n",
        ),
    ] {
        world.write(path, save(text));
    }
    world.bm(&world.init_args("profile", &["--project", "app.git", "--hire", "dev"]));
    world.script("designer", r#"cp "$here/design.md" "$BM_ARTIFACT""#);
    world.bm(&[
        "issue",
        "new",
        "--type",
        "epic",
        "--title",
        "Export",
        "--body-file",
        "body.md",
    ]);
    world.work();
    assert_has(&world.last_comment("1"), &["> Déjà vu."]);
    world
        .prompt("1", "designer", 1)
        .lines()
        .map(str::trim_end)
        .collect::<Vec<_>>()
        .join("\n")
}

#[test]
fn every_kind_of_file_reads_the_same_however_it_is_saved() {
    let clean = prompt_with(|text| text.into());
    assert_has(
        &clean,
        &[
            "Design the café.",
            "Café hours",
            "Be naïve.",
            "Draws a façade",
            "À la carte.",
        ],
    );
    for (way, save) in WAYS {
        assert_eq!(prompt_with(save), clean, "{way}");
    }
}

#[test]
fn a_manifest_may_use_the_other_extension_anchors_and_any_letter_case() {
    let world = World::bare(Forge::Local);
    world.write_profile(&[
        ("'1.0'", "1.0\nx-checked: &checked {verify: true, next: REVIEW}"),
        (
            "writes: notes, verify: true, next: review",
            "writes: Notes, <<: *checked",
        ),
        ("{approved: land, rejected: build}", "{Approved: Land, Rejected: build}"),
    ]);
    for stem in ["profile/botminter", "profile/roles/dev/ralph"] {
        std::fs::rename(world.path(&format!("{stem}.yml")), world.path(&format!("{stem}.yaml"))).unwrap();
    }
    world.bm(&world.init_args("profile", &["--project", "app.git", "--hire", "dev"]));
    world.bm(&["issue", "new", "--type", "Story", "--title", "Small"]);
    world.work();
    assert_eq!(world.board(), ["1 done closed"]);

    world.write("profile/botminter.yml", "name: twin\nstatuses: []\n");
    assert_has(
        &world.try_bm(&["check", "profile"]).failed().stdout,
        &["botminter.yaml:1: error: botminter.yml exists too"],
    );
}

#[test]
fn loosely_written_artifacts_cost_no_attempt() {
    let world = World::with(Forge::Local, &[("limits: {", "limits: {attempts: 1, ")]);
    let write = |text: &str| format!(r#"printf -- '{text}' >"$BM_ARTIFACT""#);
    world.script(
        "designer",
        &write(r"# Design\n### 1. GOAL\nA\n## 2) **Approach:**\nB\n"),
    );
    let stories = r"## 1. s1: First\n**Acceptance Criteria**\n* One\n## 2. S2 - Second\n* **Depends on:** S1\n### Acceptance Criteria\n* Two\n";
    world.script("planner", &write(stories));
    world.script("reviewer", &write(r"\n---\nOutcome: Approved\n---\nFine.\n"));
    world.file("epic", "Export");
    world.work();
    world.approve("1");
    assert_eq!(world.board(), ["1 accept", "2 done closed", "3 done closed"]);
}
