//! A test's hands on one repository and its board: what people do in the browser, and what they see.

use std::path::PathBuf;

use crate::Shared;
use crate::model::{Choice, Comment, Content, Issue, IssueKey, Oddity, Pull};
use crate::world::World;

#[derive(Clone)]
pub struct Repo {
    pub(crate) world: Shared,
    pub(crate) index: usize,
}

impl Repo {
    /// The bare repository, for a test to read or push to without a token.
    pub fn path(&self) -> PathBuf {
        self.world.lock().repos[self.index].path.clone()
    }

    pub fn url(&self) -> String {
        let world = self.world.lock();
        format!("{}/{}.git", world.url, world.repos[self.index].name)
    }

    pub fn is_private(&self) -> bool {
        self.world.lock().repos[self.index].is_private
    }

    /// Merges into the branch then need an approving review. Pushes are not affected.
    pub fn protect(&self, branch: &str) {
        self.world.lock().repos[self.index].protected.push(branch.to_owned());
    }

    pub fn require_check(&self, name: &str) {
        self.world.lock().repos[self.index]
            .required_checks
            .push(name.to_owned());
    }

    /// A branch must then hold the tip of its base before it is merged.
    pub fn require_current_base(&self) {
        self.world.lock().repos[self.index].requires_current_base = true;
    }

    pub fn labels(&self) -> Vec<String> {
        self.world.lock().repos[self.index].labels.clone()
    }

    pub fn pulls(&self) -> Vec<Pull> {
        self.world.lock().repos[self.index].pulls.values().cloned().collect()
    }

    pub fn close_pull(&self, number: u64) {
        self.world.lock().repos[self.index]
            .pulls
            .get_mut(&number)
            .expect("the pull request")
            .is_open = false;
    }

    fn key(&self, number: u64) -> IssueKey {
        IssueKey {
            repo: self.index,
            number,
        }
    }
}

/// Issues and comments. `login` is who does it; a test may let anyone do anything.
impl Repo {
    pub fn open_issue(&self, login: &str, title: &str, body: &str, labels: &[&str]) -> u64 {
        let labels = labels.iter().map(|label| label.to_string()).collect();
        let issue = Issue {
            author: login.into(),
            title: title.into(),
            body: body.into(),
            labels,
            ..Issue::default()
        };
        self.world.lock().open_issue(self.index, issue).number
    }

    pub fn edit_issue(&self, login: &str, number: u64, body: &str) {
        self.world.lock().edit_issue(login, self.key(number), None, Some(body));
    }

    pub fn rename_issue(&self, login: &str, number: u64, title: &str) {
        self.world.lock().edit_issue(login, self.key(number), Some(title), None);
    }

    pub fn set_type(&self, number: u64, native_type: &str) {
        self.world.lock().touch(self.key(number)).native_type = Some(native_type.to_owned());
    }

    /// `reason` is GitHub's: `COMPLETED`, `NOT_PLANNED` or `DUPLICATE`.
    pub fn close_issue(&self, number: u64, reason: &str) {
        self.world.lock().close_issue(self.key(number), reason);
    }

    pub fn reopen_issue(&self, number: u64) {
        self.world.lock().touch(self.key(number)).closed = None;
    }

    pub fn comment(&self, login: &str, number: u64, body: &str) -> u64 {
        self.world.lock().comment(login, self.key(number), body).id
    }

    pub fn edit_comment(&self, id: u64, body: &str) {
        self.change_comment(id, |comment, now| {
            comment.body = body.to_owned();
            comment.edited_at = Some(now);
        });
    }

    pub fn hide_comment(&self, id: u64) {
        self.change_comment(id, |comment, _| comment.is_hidden = true);
    }

    pub fn issue(&self, number: u64) -> Issue {
        self.world.lock().issue(self.key(number)).clone()
    }

    pub fn issues(&self) -> Vec<Issue> {
        self.world.lock().repos[self.index].issues.values().cloned().collect()
    }

    fn change_comment(&self, id: u64, change: impl FnOnce(&mut Comment, i64)) {
        let mut world = self.world.lock();
        let now = world.tick();
        let mut comments = world.repos[self.index]
            .issues
            .values_mut()
            .flat_map(|issue| &mut issue.comments);
        change(comments.find(|comment| comment.id == id).expect("the comment"), now);
    }
}

/// The board that was last linked to this repository.
impl Repo {
    /// A board as GitHub makes it, with `Todo`, `In Progress` and `Done`. Returns its number.
    pub fn create_board(&self, title: &str) -> u64 {
        let mut world = self.world.lock();
        let board = world.create_board(self.index, title);
        world.boards[board].number
    }

    pub fn options(&self) -> Vec<String> {
        self.on_board(|world, board| {
            world.boards[board]
                .options
                .iter()
                .map(|option| option.name.clone())
                .collect()
        })
    }

    /// The name and filter of each.
    pub fn views(&self) -> Vec<(String, String)> {
        self.on_board(|world, board| world.boards[board].views.clone())
    }

    pub fn switch_on(&self, automation: &str) {
        self.on_board(|world, board| world.boards[board].automations.push(automation.to_owned()));
    }

    pub fn status(&self, number: u64) -> Option<String> {
        self.on_board(|world, board| {
            let (id, _) = world.boards[board].items[world.item_of(board, self.key(number))?]
                .status
                .as_ref()?;
            world.boards[board]
                .options
                .iter()
                .find(|option| option.id == *id)
                .map(|option| option.name.clone())
        })
    }

    /// Adds the card if need be.
    pub fn move_card(&self, number: u64, status: &str) {
        self.move_card_of(self, number, status);
    }

    /// Like [`move_card`](Self::move_card), for an issue of another repository.
    pub fn move_card_of(&self, home: &Repo, number: u64, status: &str) {
        self.on_board(|world, board| {
            let option = option_named(world, board, status).id.clone();
            let item = world.place(board, Content::Issue(home.key(number)));
            world.set_status(board, item, Some(&option));
        });
    }

    pub fn archive_card(&self, number: u64) {
        self.on_board(|world, board| {
            let item = world.item_of(board, self.key(number)).expect("the card");
            world.boards[board].items[item].is_archived = true;
        });
    }

    pub fn add_oddity(&self, oddity: Oddity) {
        self.on_board(|world, board| world.place(board, Content::Odd(oddity)));
    }

    /// Deletes the option and adds one of the same name, which has a new id and no cards.
    pub fn recreate_option(&self, name: &str) {
        self.on_board(|world, board| {
            let id = world.next_id().to_string();
            let mut options = world.boards[board].options.clone();
            options.retain(|option| option.name != name);
            options.push(Choice {
                id,
                ..option_named(world, board, name).clone()
            });
            world.replace_options(board, options);
        });
    }

    pub fn delete_option(&self, name: &str) {
        self.on_board(|world, board| {
            let mut options = world.boards[board].options.clone();
            options.retain(|option| option.name != name);
            world.replace_options(board, options);
        });
    }

    /// The board's list keeps showing the cards as they are now. Reads from the issue side stay current.
    pub fn freeze_list(&self) {
        self.on_board(|world, board| world.boards[board].frozen = Some(world.boards[board].items.clone()));
    }

    /// Like [`freeze_list`](Self::freeze_list), for every read of a card.
    pub fn freeze_cards(&self) {
        self.freeze_list();
        self.on_board(|world, board| world.boards[board].is_frozen_everywhere = true);
    }

    pub fn thaw(&self) {
        self.on_board(|world, board| {
            world.boards[board].frozen = None;
            world.boards[board].is_frozen_everywhere = false;
        });
    }

    fn on_board<T>(&self, act: impl FnOnce(&mut World, usize) -> T) -> T {
        let mut world = self.world.lock();
        let board = world
            .boards
            .iter()
            .rposition(|board| board.repo == self.index)
            .expect("a linked board");
        act(&mut world, board)
    }
}

fn option_named<'a>(world: &'a World, board: usize, name: &str) -> &'a Choice {
    let found = world.boards[board].options.iter().find(|option| option.name == name);
    found.unwrap_or_else(|| panic!("the board has no status {name}"))
}
