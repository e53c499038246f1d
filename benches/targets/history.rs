//! Gives a local team a long past at once, by copying a story that it has really finished.

use std::fmt::Write;
use std::fs::File;
use std::path::Path;

use crate::world::World;

const STORIES_PER_EPIC: usize = 5;

#[derive(Clone, Copy)]
pub struct Past {
    pub issues: usize,
    pub knowledge: usize,
}

pub fn add(world: &World, past: Past) {
    world.file("story", "Finished");
    world.work();
    let file = |revision, path| world.file_at("team", revision, path).unwrap();
    let year = jiff::Timestamp::now().strftime("%Y-").to_string();
    let card = file("board", "closed/0/1.md");
    let record = file("refs/bm/issues/1", "record.yml").replace(&year, "2020-");
    let mut stream = String::new();
    let mut commit = |name: &str, from: &str, files: &[(String, String)]| {
        let _ = write!(
            stream,
            "commit {name}\ncommitter past <past@example.test> 1600000000 +0000\ndata 0\n{from}"
        );
        for (path, text) in files {
            let _ = write!(stream, "M 644 inline {path}\ndata {}\n{text}\n", text.len());
        }
    };
    let text = |what: &str, number| format!("# {what} {number}\n\n{}", "A line of words.\n".repeat(20));
    let knowledge = (0..past.knowledge).map(|n| (format!("projects/app/knowledge/topic-{n}.md"), text("Topic", n)));
    commit(
        "refs/heads/main",
        "from refs/heads/main^0\n",
        &Vec::from_iter(knowledge),
    );
    let mut cards = vec![(
        "board.yml".to_owned(),
        format!("format: 1\nlast_issue: {}\n", past.issues),
    )];
    let mut documents = Vec::new();
    for issue in 2..=past.issues {
        cards.push((
            format!("closed/{}/{issue}.md", issue / 100),
            card.replace("Finished", &format!("Finished {issue}")),
        ));
        commit(
            &format!("refs/bm/issues/{issue}"),
            "",
            &[("record.yml".to_owned(), format!("{record}# {issue}\n"))],
        );
        let folder = format!(
            "projects/app/epics/{}/stories/{issue}",
            issue - issue % STORIES_PER_EPIC
        );
        let paths = [
            format!("handoffs/{issue}/request.md"),
            format!("{folder}/summary.md"),
            format!("{folder}/review.md"),
        ];
        documents.extend(paths.map(|path| (path.clone(), text(&path, issue))));
        commit("refs/heads/main", "", &[]);
    }
    commit("refs/heads/main", "", &documents);
    commit("refs/heads/board", "from refs/heads/board^0\n", &cards);
    let remote = world.back_door("team");
    let stream = File::open(world.write("past", stream)).unwrap();
    assert!(
        world
            .command("git")
            .current_dir(&remote)
            .args(["fast-import", "--quiet"])
            .stdin(stream)
            .status()
            .unwrap()
            .success()
    );
    world.git(Path::new(&remote), &["pack-refs", "--all"]);
    // A member clears up after work, once an hour.
    std::fs::remove_file(world.in_workzone(".notes/pruned")).unwrap();
    world.file("story", "Has a member clear up");
    world.work();
    assert!(
        world.refs("team", "refs/bm/issues/").len() < 10,
        "the old records are archived"
    );
}
