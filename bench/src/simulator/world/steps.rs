//! The calls of the engine, and what each costs.

use txsched::policy::Cause;
use txsched_engines::Progress;
use txsched_engines::algorithm::{Conflict, Word};

use super::World;
use super::lines::Line;
use crate::simulator::agenda::Time;
use crate::simulator::costs::{EARLY_READS, EngineCosts};
use crate::simulator::memory::Step;
use crate::simulator::plan::Storage;

/// An attempt this old holds back so much garbage that the threads' spare memory is used up.
const STALL: Time = 200_000_000;

impl World {
    /// The costs of the attempt of `me`.
    #[inline]
    pub(super) fn costs(&self, me: usize) -> &EngineCosts {
        &self.costs[me][usize::from(self.peers[me].is_solo)]
    }

    /// Whether some attempt, such as that of a preempted thread, keeps replaced values from being freed.
    #[inline]
    fn is_stalled(&mut self, now: Time) -> bool {
        if now >= self.stall.1 {
            let is_old = |peer: &super::Peer| peer.in_attempt && peer.attempt_began + STALL < now;
            self.stall = (self.peers.iter().any(is_old), now + STALL / 4);
        }
        self.stall.0
    }

    /// Calls the engine at the present time of `me`, and then lets the time pass that the call takes.
    #[inline]
    pub fn step(&mut self, me: usize, step: Step, storage: Storage) -> Result<Word, Conflict> {
        self.steps += 1;
        match step {
            Step::Begin => self.revoke(me),
            Step::Abort => {}
            _ if self.is_revoked(me) => return Err(Conflict::bare(Cause::Revoked)),
            Step::Read(variable) | Step::Add(variable) => {
                if let Some(owner) = self.variables[variable].committer {
                    let cause = if let Step::Read(_) = step { Cause::ReadLocked } else { Cause::WriteLocked };
                    return Err(self.meet_committer(me, cause, variable, owner));
                }
            }
            _ => {}
        }
        let (result, traffic) = self.memory.step(me, step);
        let (now, is_solo) = (self.kernel.now(me), self.peers[me].is_solo);
        let extended = std::mem::replace(&mut self.peers[me].traffic, traffic).snapshot != traffic.snapshot && !is_solo;
        let ticked = std::mem::replace(&mut self.clock, traffic.clock) != traffic.clock;
        let is_stalled = matches!(step, Step::Add(_)) && self.is_stalled(now);
        let (costs, peer, boxed) = (self.costs(me), &self.peers[me], storage == Storage::Boxed);
        // Whether it validates its reads, and so looks at the clock.
        let (time, validates) = match step {
            Step::Begin => (costs.transaction_ns.picos() / 2, true),
            Step::Read(_) => {
                let read = if boxed { costs.boxed_read_ns } else { costs.read_ns };
                (read.picos() + costs.revalidation(peer.reads, 1), extended)
            }
            Step::Add(_) => (costs.write(boxed, is_stalled) + costs.revalidation(peer.reads, 1), extended),
            Step::Release(_) => (costs.release_ns.picos(), false),
            Step::Secure => (0, true),
            Step::Commit if peer.written.is_empty() => (0, false),
            Step::Commit => (if peer.locks > 0 { 0 } else { costs.commit_ns.picos() }, true),
            Step::Abort => (costs.abort_ns.picos(), false),
        };
        let validated = if validates && !matches!(step, Step::Begin) { peer.reads } else { 0 };
        self.kernel.spend(me, time + validated * costs.validate_ns.picos());
        if traffic.clock.is_some() && (validates || ticked) && !is_solo {
            self.touch(me, Line::Clock, ticked);
        }
        let peer = &mut self.peers[me];
        match (step, result) {
            (_, Err(conflict)) => self.look_at(me, &conflict),
            (Step::Begin, _) => {
                (peer.in_attempt, peer.attempt_began, peer.reads, peer.missed_at) = (true, now, 0, None);
                peer.written.clear();
                peer.limbo.replaced.clear();
                self.touch(me, Line::Status(me), true);
            }
            (Step::Read(variable), _) => {
                peer.reads += 1;
                self.access(me, variable, storage, traffic.visible_reads, extended);
            }
            (Step::Add(variable), _) => {
                peer.written.push(variable);
                self.access(me, variable, storage, !traffic.deferred_writes || is_solo, extended);
                self.recycle(me, variable, storage);
            }
            (Step::Commit, _) => {
                peer.has_written |= !peer.written.is_empty();
                self.end_attempt(me, true);
            }
            (Step::Abort, _) => self.end_attempt(me, !traffic.deferred_writes),
            (Step::Release(_), _) => peer.reads = peer.reads.saturating_sub(1),
            (Step::Secure, _) => {}
        }
        result
    }

    pub fn read_private(&mut self, me: usize, count: u64) {
        let costs = self.costs(me);
        self.kernel.spend(me, count * costs.read_ns.picos() + costs.revalidation(self.peers[me].reads, count));
        self.steps += count.div_ceil(4);
        self.peers[me].reads += count;
    }

    /// Whether the commit of `me` locks what it writes. The engine would take and give back those locks in one call, so
    /// they are modelled here, where others can meet them and `me` can be preempted while it holds them.
    #[inline]
    pub fn locks_to_commit(&self, me: usize) -> bool {
        let peer = &self.peers[me];
        peer.traffic.deferred_writes
            && !peer.is_solo
            && !peer.written.is_empty()
            && self.info.progress == Progress::Blocking
            && !self.info.aborts_opponents
    }

    /// Takes those locks, or none of them.
    pub fn lock_writes(&mut self, me: usize) -> Result<(), Conflict> {
        let held =
            self.peers[me].written.iter().find_map(|&variable| Some((variable, self.variables[variable].committer?)));
        if let Some((variable, owner)) = held {
            return Err(self.meet_committer(me, Cause::WriteLocked, variable, owner));
        }
        self.peers[me].locks = self.peers[me].written.len();
        self.peers[me].written.iter().for_each(|&variable| self.variables[variable].committer = Some(me as u16));
        self.store_writes(me);
        self.kernel.spend(me, self.costs(me).commit_ns.picos());
        Ok(())
    }

    pub fn unlock_writes(&mut self, me: usize) {
        let peer = &mut self.peers[me];
        peer.written[..std::mem::take(&mut peer.locks)]
            .iter()
            .for_each(|&variable| self.variables[variable].committer = None);
    }

    #[cold]
    fn meet_committer(&mut self, me: usize, cause: Cause, variable: usize, owner: u16) -> Conflict {
        let conflict = self.memory.locked(cause, variable, owner.into());
        self.kernel.spend(me, self.costs(me).read_ns.picos());
        self.look_at(me, &conflict);
        conflict
    }

    /// A conflict is found in its variable's line, and its opponent in that thread's.
    #[cold]
    fn look_at(&mut self, me: usize, conflict: &Conflict) {
        if let Some(variable) = conflict.var.and_then(|address| self.memory.variable_at(address)) {
            self.touch(me, Line::Variable(variable), false);
        }
        if let Some(opponent) = self.opponent(conflict) {
            self.touch(me, Line::Status(opponent), false);
        }
    }

    pub fn opponent(&self, conflict: &Conflict) -> Option<usize> {
        self.memory.thread_of(conflict.opponent?)
    }

    /// `stores` is whether it writes back or unlocks what it has written.
    fn end_attempt(&mut self, me: usize, stores: bool) {
        self.peers[me].in_attempt = false;
        if stores {
            self.store_writes(me);
        }
        self.kernel.spend(me, self.costs(me).transaction_ns.picos() / 2);
        self.touch(me, Line::Status(me), true);
    }
}

impl EngineCosts {
    fn write(&self, boxed: bool, is_stalled: bool) -> Time {
        let (plain, stall) = if boxed {
            (self.boxed_write_ns, self.stalled_boxed_write_ns)
        } else {
            (self.write_ns, self.stalled_write_ns)
        };
        plain.picos() + if is_stalled { stall.picos() } else { 0 }
    }

    /// What `count` accesses add, after so many reads, in an engine that validates at each of its first.
    #[inline]
    fn revalidation(&self, reads: u64, count: u64) -> Time {
        (reads..EARLY_READS.min(reads + count)).sum::<u64>() * self.revalidate_ns.picos()
    }
}
