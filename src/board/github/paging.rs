//! Follows GraphQL cursors to the end of a list.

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

/// Reads a whole list. `fetch_page` is given the cursor to read after, which is `None` for the first page.
pub fn read_all<T>(fetch_page: impl FnMut(Option<String>) -> Result<Page<T>>) -> Result<Vec<T>> {
    Pager::new().read_to_end(fetch_page)
}

/// Collects a list's items, a page at a time.
pub struct Pager<T> {
    pub items: Vec<T>,
    /// The length of the whole list, according to the last page.
    pub total_count: usize,
    pub is_done: bool,
    /// Every cursor so far. A cursor that came a second time would make the reading loop for ever.
    cursors: Vec<String>,
}

impl<T> Pager<T> {
    pub fn new() -> Self {
        Self {
            items: Vec::new(),
            total_count: 0,
            is_done: false,
            cursors: Vec::new(),
        }
    }

    /// Returns the cursor with which to request the next page.
    pub fn next_cursor(&self) -> Option<String> {
        self.cursors.last().cloned()
    }

    /// Adds a page's items. Fails if the page is empty though the list is not, or if its cursor does not advance.
    pub fn add(&mut self, page: Page<T>) -> Result<()> {
        let total_count = page.total_count;
        let nodes = page.nodes.unwrap_or_default();
        if nodes.is_empty() && total_count > 0 {
            let message = format!("GitHub counted {total_count} entries in a list but sent an empty page");
            return Err(Error::unavailable(message)
                .hint("Try again. If it lasts, check the token: an App cannot see a board that a person owns."));
        }

        self.items.extend(nodes.into_iter().flatten());
        self.total_count = total_count;
        self.is_done = !page.page_info.has_next_page;
        if self.is_done {
            return Ok(());
        }

        match page.page_info.end_cursor {
            Some(cursor) if !self.cursors.contains(&cursor) => {
                self.cursors.push(cursor);
                Ok(())
            }
            _ => Err(Error::unavailable("GitHub promised another page but gave no new cursor").hint(TRY_LATER)),
        }
    }

    /// Fetches the remaining pages, and returns the whole list.
    pub fn read_to_end(mut self, mut fetch_page: impl FnMut(Option<String>) -> Result<Page<T>>) -> Result<Vec<T>> {
        while !self.is_done {
            let page = fetch_page(self.next_cursor())?;
            self.add(page)?;
        }
        Ok(self.items)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    /// Reads a list from a server that sends this same page for every cursor.
    fn read_repeated_page(total_count: usize, nodes: Value, next_cursor: Option<&str>) -> Result<Vec<u8>> {
        let page = json!({
            "totalCount": total_count,
            "pageInfo": { "hasNextPage": next_cursor.is_some(), "endCursor": next_cursor },
            "nodes": nodes,
        });
        read_all(|_| Ok(serde_json::from_value(page.clone()).unwrap()))
    }

    #[test]
    fn null_entries_are_skipped() {
        assert_eq!(read_repeated_page(3, json!([1, null, 3]), None).unwrap(), [1, 3]);
    }

    #[test]
    fn an_empty_page_is_an_empty_list_only_when_the_total_agrees() {
        assert!(read_repeated_page(0, json!([]), None).unwrap().is_empty());
        assert!(read_repeated_page(2, json!([]), None).unwrap_err().is_unavailable());
    }

    #[test]
    fn a_cursor_that_never_advances_is_an_error() {
        let error = read_repeated_page(2, json!([1]), Some("same")).unwrap_err();
        assert!(error.is_unavailable());
    }
}
