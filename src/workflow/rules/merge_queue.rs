//! How much of a line of merges may land, found with few runs of the checks.

/// `verify(n, earlier)` gives the fault of the first `n` merges together, where `earlier` is their fault at the first
/// try. The answer is how many passed together, and the fault of the one after them. Nothing is blamed for one failure
/// alone, since checks can be flaky.
pub fn longest_sound<F, E>(
    count: usize,
    mut verify: impl FnMut(usize, Option<&F>) -> Result<Option<F>, E>,
) -> Result<(usize, Option<F>), E> {
    let Some(first) = verify(count, None)? else {
        return Ok((count, None));
    };
    let Some(mut fault) = verify(count, Some(&first))? else {
        return Ok((count, None));
    };
    let mut good = 0;
    let mut bad = count;
    while bad - good > 1 {
        let middle = good.midpoint(bad);
        match verify(middle, None)? {
            Some(found) => {
                bad = middle;
                fault = found;
            }
            None => good = middle,
        }
    }
    if bad < count {
        let Some(again) = verify(bad, Some(&fault))? else {
            return Ok((bad, None));
        };
        fault = again;
    }
    Ok((good, Some(fault)))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// How many land, whether one is blamed, and what was tried.
    fn search(count: usize, mut fails: impl FnMut(usize) -> bool) -> (usize, bool, Vec<usize>) {
        let mut tried = Vec::new();
        let verify = |n, _: Option<&String>| {
            tried.push(n);
            Ok::<_, ()>(fails(n).then(String::new))
        };
        let (good, fault) = longest_sound(count, verify).unwrap();
        (good, fault.is_some(), tried)
    }

    #[test]
    fn a_sound_batch_takes_one_run_and_a_culprit_is_found_by_halving() {
        assert_eq!(search(8, |_| false), (8, false, vec![8]));
        assert_eq!(search(8, |n| n >= 3), (2, true, vec![8, 8, 4, 2, 3, 3]));
        assert_eq!(search(1, |_| true), (0, true, vec![1, 1]));
    }

    proptest! {
        #[test]
        fn what_lands_has_passed_and_what_is_blamed_has_failed_twice(count in 1..9_usize, results: [bool; 8]) {
            let mut left = results.into_iter();
            let (good, is_blamed, tried) = search(count, |_| left.next().unwrap());
            let times = |n, failed| tried.iter().zip(results).filter(|run| *run == (&n, failed)).count();
            prop_assert!(good == 0 || times(good, false) > 0);
            prop_assert!(!is_blamed || times(good + 1, true) == 2);
        }
    }
}
