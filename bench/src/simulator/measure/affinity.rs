//! The two CPUs that are timed.

use crate::terminal::tell;
use crate::{BadInput, affinity};

/// Two CPUs.
pub(super) type Pair = [usize; 2];

/// Two CPUs that the calling thread may use.
pub(super) fn pair() -> Result<Pair, BadInput> {
    let refusal = "measuring costs needs Linux and two CPUs; give a file with --costs";
    choose(&affinity::allowed(), affinity::core_of).ok_or_else(|| BadInput::new(refusal))
}

/// The first of `cpus`, and the next that is not a thread of the same core, if there is such a one.
fn choose<C: PartialEq>(cpus: &[usize], core_of: impl Fn(usize) -> C) -> Option<Pair> {
    let (&first, rest) = cpus.split_first()?;
    Some([first, *rest.iter().find(|&&cpu| core_of(cpu) != core_of(first)).or(rest.first())?])
}

/// Confines the calling thread to one CPU of the [`pair`].
pub(super) fn pin(cpu: usize) {
    if let Err(error) = affinity::confine(&[cpu]) {
        tell(format_args!("warning: cannot pin a thread to CPU {cpu} ({error}), so the costs may be off"));
    }
}

#[cfg(test)]
#[test]
fn two_threads_of_one_core_are_the_last_choice() {
    let pairs = [&[0, 1, 2, 3][..], &[2, 3], &[1]].map(|cpus| choose(cpus, |cpu| cpu / 2));
    assert_eq!(pairs, [Some([0, 2]), Some([2, 3]), None]);
}
