//! Following GraphQL cursors to the end of a list.

use serde::Deserialize;

use super::failure::TRY_LATER;
use crate::util::error::{Error, Result};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Page<T> {
    total_count: usize,
    page_info: PageInfo,
    nodes: Option<Vec<Option<T>>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct PageInfo {
    has_next_page: bool,
    end_cursor: Option<String>,
}

/// A list being read.
pub struct Pager<T> {
    pub items: Vec<T>,
    pub total: usize,
    pub is_done: bool,
    cursors: Vec<String>,
}

impl<T> Pager<T> {
    pub fn new() -> Self {
        Self {
            items: Vec::new(),
            total: 0,
            is_done: false,
            cursors: Vec::new(),
        }
    }

    pub fn after(&self) -> Option<String> {
        self.cursors.last().cloned()
    }

    pub fn add(&mut self, page: Page<T>) -> Result<()> {
        let nodes = page.nodes.unwrap_or_default();
        if nodes.is_empty() && page.total_count > 0 {
            let message = format!(
                "GitHub counted {} entries in a list but sent an empty page",
                page.total_count
            );
            return Err(Error::unavailable(message)
                .hint("Try again. If it lasts, check the token: an App cannot see a board that a person owns."));
        }
        self.items.extend(nodes.into_iter().flatten());
        self.total = page.total_count;
        self.is_done = !page.page_info.has_next_page;
        if !self.is_done {
            let cursor = page
                .page_info
                .end_cursor
                .filter(|cursor| !self.cursors.contains(cursor));
            let stuck = || Error::unavailable("GitHub promised another page but gave no new cursor").hint(TRY_LATER);
            self.cursors.push(cursor.ok_or_else(stuck)?);
        }
        Ok(())
    }

    pub fn finish(mut self, mut fetch: impl FnMut(Option<String>) -> Result<Page<T>>) -> Result<Vec<T>> {
        while !self.is_done {
            self.add(fetch(self.after())?)?;
        }
        Ok(self.items)
    }
}

pub fn every<T>(fetch: impl FnMut(Option<String>) -> Result<Page<T>>) -> Result<Vec<T>> {
    Pager::new().finish(fetch)
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn always(total: usize, nodes: Value, next: Option<&str>) -> Result<Vec<u8>> {
        let info = json!({ "hasNextPage": next.is_some(), "endCursor": next });
        every(|_| Ok(serde_json::from_value(json!({ "totalCount": total, "pageInfo": info, "nodes": nodes })).unwrap()))
    }

    #[test]
    fn null_entries_are_skipped() {
        assert_eq!(always(3, json!([1, null, 3]), None).unwrap(), [1, 3]);
    }

    #[test]
    fn an_empty_page_is_an_empty_list_only_when_the_total_agrees() {
        assert!(always(0, json!([]), None).unwrap().is_empty());
        assert!(always(2, json!([]), None).unwrap_err().is_unavailable());
    }

    #[test]
    fn a_cursor_that_never_advances_ends_the_reading() {
        assert!(always(2, json!([1]), Some("same")).unwrap_err().is_unavailable());
    }
}
