//! What it costs to free the values and records that writes replace, in the two ways that the runtime has.
//!
//! The default engine looks at once which other attempts may still see a value. The others retire their garbage into
//! epochs, and a thread yields when too much of it waits for an attempt that was preempted.

use std::collections::VecDeque;

use super::World;
use super::lines::Line;
use crate::simulator::agenda::Time;

/// As in the runtime: the garbage after which a thread collects, and the most that it leaves without yielding.
const BATCH: usize = 64;
const BACKLOG: usize = 192;
/// As in the runtime, threads whose numbers differ by a multiple of this are one visitor to a variable.
pub(super) const VISITORS: usize = 64;

#[derive(Default)]
pub(super) struct Epochs {
    /// The latest that has started. Garbage of an epoch below `safe` can be freed.
    started: u64,
    safe: u64,
    /// The attempts that hold the latest open, each by its thread and its beginning.
    awaited: Vec<(usize, Time)>,
}

/// One thread's garbage.
#[derive(Default)]
pub(super) struct Limbo {
    /// The variables whose allocated values its attempt has replaced.
    pub replaced: Vec<usize>,
    /// The pieces since it last collected.
    pub fresh: usize,
    /// The earlier ones, by their epoch.
    waiting: VecDeque<(u64, usize)>,
}

impl World {
    /// Sees to the garbage of the transaction that `me` has finished. True if the thread then yields.
    #[inline]
    pub fn dispose(&mut self, me: usize) -> bool {
        if self.frees_at_once {
            while let Some(variable) = self.peers[me].limbo.replaced.pop() {
                self.look_at_visitors(me, variable);
            }
            return false;
        }
        self.peers[me].limbo.replaced.clear();
        self.peers[me].limbo.fresh >= BATCH.max(self.peers.len()) && self.collect(me) > BACKLOG
    }

    fn look_at_visitors(&mut self, me: usize, variable: usize) {
        let visitors = if self.peers[me].is_solo { 0 } else { self.variables[variable].visitors };
        let born = std::mem::replace(&mut self.variables[variable].born, self.kernel.now(me));
        let mut is_watched = false;
        for bit in (0..VISITORS).filter(|bit| visitors >> bit & 1 != 0) {
            for other in (bit..self.peers.len()).step_by(VISITORS).filter(|&other| other != me) {
                self.touch(me, Line::Status(other), false);
                self.kernel.spend(me, self.costs(me).visitor_ns.picos());
                // An attempt that has not run since the value was made cannot have seen it.
                is_watched |= self.peers[other].in_attempt && self.kernel.now(other) >= born;
            }
        }
        if is_watched {
            self.kernel.spend(me, self.costs(me).watched_write_ns.picos());
        }
    }

    /// Returns how many pieces still wait.
    fn collect(&mut self, me: usize) -> usize {
        let limbo = &mut self.peers[me].limbo;
        limbo.waiting.push_back((self.epochs.started, std::mem::take(&mut limbo.fresh)));
        self.touch(me, Line::Epochs, true);
        if self.next_epoch(me) && self.epochs.awaited.is_empty() {
            self.next_epoch(me);
        }
        let (waiting, safe) = (&mut self.peers[me].limbo.waiting, self.epochs.safe);
        while waiting.pop_front_if(|&mut (epoch, _)| epoch < safe).is_some() {}
        waiting.iter().map(|&(_, pieces)| pieces).sum()
    }

    fn next_epoch(&mut self, me: usize) -> bool {
        let (peers, epochs) = (&self.peers, &mut self.epochs);
        epochs.awaited.retain(|&(thread, began)| peers[thread].in_attempt && peers[thread].attempt_began == began);
        if !epochs.awaited.is_empty() {
            return false;
        }
        let live = peers.iter().enumerate().filter(|(_, peer)| peer.in_attempt);
        epochs.awaited.extend(live.map(|(thread, peer)| (thread, peer.attempt_began)));
        epochs.started += 1;
        epochs.safe = (epochs.started - u64::from(!epochs.awaited.is_empty())).saturating_sub(1);
        (0..self.peers.len()).for_each(|thread| self.touch(me, Line::Status(thread), false));
        true
    }
}

#[cfg(test)]
#[test]
fn a_thread_yields_while_a_preempted_attempt_holds_its_garbage_back() {
    use crate::simulator::kernel::Kernel;
    use crate::simulator::{Costs, memory};

    let (costs, policy) = (Costs::sample(), txsched::policy::parse("suicide").unwrap());
    let (kernel, memory) = (Kernel::new(costs.machine, 1, 2, 1, 1), memory::new("dstm", 2, 1).unwrap());
    let mut world = World::new(kernel, memory, &costs, &[], &*policy).unwrap();
    let yields = [true, true, true, true, false, false].map(|is_preempted| {
        (world.peers[0].limbo.fresh, world.peers[1].in_attempt) = (BATCH, is_preempted);
        world.dispose(0)
    });
    assert_eq!(yields, [false, false, false, true, false, false]);
}
