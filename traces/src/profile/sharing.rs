//! Which variables transactions would meet on if they ran at once, judged from the sample of whole transactions.
//!
//! Aborts cannot tell that while a policy serializes, and each names only the first of several variables in conflict.

use rustc_hash::FxHashMap;

use super::MAX_ENTRIES;
use crate::recording::{Burst, Member, Origin, ThreadId};

/// How the sampled transactions used one variable.
#[derive(Debug)]
struct Uses {
    writers: u64,
    readers: u64,
    /// The only thread that used it, while there is only one.
    thread: Option<ThreadId>,
    /// What it was used as in most bursts, if one thing was, and by how many that leads.
    member: (Option<Member>, u32),
}

#[derive(Debug, Default)]
pub(super) struct Sharing {
    origins: FxHashMap<Origin, usize>,
    /// By address, and the number of the origin.
    variables: FxHashMap<(u64, usize), Uses>,
    pub transactions: u64,
}

/// A variable on which two threads can conflict.
pub(super) struct Shared<'a> {
    pub origin: &'a Origin,
    pub member: Option<&'a Member>,
    /// How many pairs of sampled transactions would.
    pub pairs: f64,
    pub writers: u64,
}

impl Sharing {
    pub fn add(&mut self, burst: Burst) {
        let mut counts = vec![[0; 2]; burst.variables.len()];
        for transaction in &burst.transactions {
            // Of several touches of a variable, a write comes first and stays.
            let mut touches = Vec::from_iter(transaction.touches.iter().map(|touch| (touch.variable, !touch.writes)));
            touches.sort_unstable();
            touches.dedup_by_key(|touch| touch.0);
            for (variable, only_reads) in touches {
                counts.get_mut(variable as usize).into_iter().for_each(|count| count[usize::from(only_reads)] += 1);
            }
        }
        self.transactions += burst.transactions.len() as u64;
        for (variable, [writers, readers]) in burst.variables.into_iter().zip(counts) {
            if self.variables.len() >= MAX_ENTRIES {
                return;
            }
            let place = burst.places.get(variable.place as usize).cloned().unwrap_or_default();
            let next = self.origins.len();
            let origin = *self.origins.entry(Origin { name: variable.name, ..place }).or_insert(next);
            let unused = Uses { writers: 0, readers: 0, thread: Some(burst.thread), member: (None, 0) };
            let uses = self.variables.entry((variable.address, origin)).or_insert(unused);
            (uses.writers, uses.readers) = (uses.writers + writers, uses.readers + readers);
            match &mut uses.member {
                (member, lead) if *member == variable.member => *lead += 1,
                vote @ (_, 0) => *vote = (variable.member, 1),
                (_, lead) => *lead -= 1,
            }
            uses.thread.take_if(|thread| *thread != burst.thread);
        }
    }

    pub fn shared(&self) -> Vec<Shared<'_>> {
        let mut origins = Vec::from_iter(&self.origins);
        origins.sort_unstable_by_key(|&(_, number)| number);
        let shared = self.variables.iter().filter(|(_, uses)| uses.thread.is_none() && uses.writers > 0);
        Vec::from_iter(shared.map(|(&(_, origin), Uses { writers, readers, member, .. })| Shared {
            origin: origins[origin].0,
            member: member.0.as_ref(),
            pairs: *writers as f64 * ((writers - 1) as f64 / 2.0 + *readers as f64),
            writers: *writers,
        }))
    }
}
