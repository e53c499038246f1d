//! Finds how many merges of a queue may land, with few runs of the checks.

/// Returns how many merges at the front of the queue pass the checks together, and the failure of the next merge.
///
/// `verify(length, earlier)` checks the first `length` merges together, and returns their failure if they fail. When
/// the same merges are checked a second time, `earlier` is their first failure.
///
/// Checks can be flaky, so a merge is blamed only after two failures. If a second run passes, the merges in that run
/// land and no merge is blamed.
pub fn longest_passing_prefix<F, E>(
    count: usize,
    mut verify: impl FnMut(usize, Option<&F>) -> Result<Option<F>, E>,
) -> Result<(usize, Option<F>), E> {
    let Some(first_failure) = verify(count, None)? else {
        return Ok((count, None));
    };
    let Some(mut failure) = verify(count, Some(&first_failure))? else {
        return Ok((count, None));
    };

    // Bisect between the longest prefix that is known to pass and the shortest that is known to fail.
    let mut passing = 0;
    let mut failing = count;
    while failing - passing > 1 {
        let middle = passing.midpoint(failing);
        match verify(middle, None)? {
            Some(found) => {
                failing = middle;
                failure = found;
            }
            None => passing = middle,
        }
    }

    // The whole queue has failed twice already. A shorter prefix has failed only once.
    if failing < count {
        let Some(second_failure) = verify(failing, Some(&failure))? else {
            return Ok((failing, None));
        };
        failure = second_failure;
    }
    Ok((passing, Some(failure)))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    struct Search {
        landed: usize,
        is_blamed: bool,
        /// The length of the prefix in each run of the checks.
        checked: Vec<usize>,
    }

    fn search(count: usize, mut fails: impl FnMut(usize) -> bool) -> Search {
        let mut checked = Vec::new();
        let verify = |length, _: Option<&()>| -> Result<_, ()> {
            checked.push(length);
            if fails(length) { Ok(Some(())) } else { Ok(None) }
        };
        let (landed, failure) = longest_passing_prefix(count, verify).unwrap();
        Search {
            landed,
            is_blamed: failure.is_some(),
            checked,
        }
    }

    #[test]
    fn a_queue_that_passes_is_checked_once() {
        let search = search(8, |_| false);

        assert_eq!(search.landed, 8);
        assert!(!search.is_blamed);
        assert_eq!(search.checked, [8]);
    }

    #[test]
    fn the_first_failing_merge_is_found_by_bisection() {
        let search = search(8, |length| length >= 3);

        assert_eq!(search.landed, 2);
        assert!(search.is_blamed);
        assert_eq!(search.checked, [8, 8, 4, 2, 3, 3]);
    }

    #[test]
    fn a_single_failing_merge_is_checked_twice() {
        let search = search(1, |_| true);

        assert_eq!(search.landed, 0);
        assert!(search.is_blamed);
        assert_eq!(search.checked, [1, 1]);
    }

    proptest! {
        #[test]
        fn what_lands_has_passed_and_what_is_blamed_has_failed_twice(count in 1..9_usize, failures: [bool; 8]) {
            let mut remaining = failures.into_iter();
            let search = search(count, |_| remaining.next().unwrap());

            let runs: Vec<_> = search.checked.into_iter().zip(failures).collect();
            let has_passed = |length| runs.contains(&(length, false));
            let failure_count = |length| runs.iter().filter(|run| **run == (length, true)).count();
            prop_assert!(search.landed == 0 || has_passed(search.landed));
            prop_assert!(!search.is_blamed || failure_count(search.landed + 1) == 2);
        }
    }
}
