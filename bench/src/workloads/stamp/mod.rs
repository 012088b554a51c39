//! The applications of the STAMP suite, written from their descriptions in Cao Minh, Chung,
//! Kozyrakis and Olukotun, *STAMP: Stanford Transactional Applications for Multi-Processing*.
//!
//! Each runs to completion and verifies its answer. Threads take work as they become free, so one
//! that is descheduled holds up nothing but the batch in its hands.

mod bayes;
mod genome;
mod input;
mod intruder;
mod kmeans;
mod labyrinth;
mod ssca2;
#[cfg(test)]
mod testing;
mod vacation;
mod words;
mod yada;

pub use bayes::Bayes;
pub use genome::Genome;
pub use intruder::Intruder;
pub use kmeans::Kmeans;
pub use labyrinth::Labyrinth;
pub use ssca2::Ssca2;
pub use vacation::Vacation;
pub use yada::Yada;

use super::Size;
use crate::trial::Trial;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use txsched::Engine;

/// Which of its two standard variants an application runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
enum Contention {
    #[default]
    Low,
    High,
}

impl Size {
    fn pick<T>(self, small: T, large: T) -> T {
        match self {
            Self::Small => small,
            Self::Large => large,
        }
    }
}

/// An application's input. Solving and verifying are apart so that tests can corrupt what passes
/// between them.
trait Problem: Sync {
    /// Plain data, with no transactional variable in it.
    type Answer: Send;

    fn solve<E: Engine>(&self, trial: &mut Trial<'_, E>) -> Self::Answer;

    fn verify(&self, answer: &Self::Answer) -> Result<(), String>;
}

/// Hands out `0..total` in batches, each to the thread that asks first.
struct Batches {
    taken: AtomicUsize,
    total: usize,
    batch: usize,
}

impl Batches {
    fn new(total: usize, batch: usize) -> Self {
        Self { taken: AtomicUsize::new(0), total, batch }
    }

    fn next(&self) -> Option<Range<usize>> {
        // Relaxed: the counter publishes nothing but itself.
        let start = self.taken.fetch_add(self.batch, Ordering::Relaxed);
        (start < self.total).then(|| start..self.total.min(start + self.batch))
    }

    /// The indices that fall to the calling thread.
    fn indices(&self) -> impl Iterator<Item = usize> {
        std::iter::from_fn(|| self.next()).flatten()
    }
}
