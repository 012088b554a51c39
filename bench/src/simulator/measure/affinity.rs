//! The two CPUs that are timed.

use crate::terminal::tell;
use crate::{BadInput, affinity};

/// Two CPUs.
pub(super) type Pair = [usize; 2];

/// The first two CPUs that the calling thread may use.
pub(super) fn pair() -> Result<Pair, BadInput> {
    let refusal = "measuring costs needs Linux and two CPUs; give a file with --costs";
    affinity::allowed().first_chunk().copied().ok_or_else(|| BadInput::new(refusal))
}

/// Confines the calling thread to one CPU of the [`pair`].
pub(super) fn pin(cpu: usize) {
    if let Err(error) = affinity::confine(&[cpu]) {
        tell(format_args!("warning: cannot pin a thread to CPU {cpu} ({error}), so the costs may be off"));
    }
}
