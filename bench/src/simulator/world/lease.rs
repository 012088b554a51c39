//! The solo path: its lease is taken, paced and revoked as the runtime does it.
//!
//! A solo attempt still goes through the engine, so that its writes are checked, but at the costs of the solo path.

use txsched::policy::driver::Solo;

use super::World;
use super::lines::Line;

impl World {
    /// Takes or gives back the lease, as the last admission of `me` asked.
    pub fn follow_wish(&mut self, me: usize) {
        let peer = &mut self.peers[me];
        let (wish, commits) = (std::mem::take(&mut peer.wish), peer.stats.commits);
        if wish == Solo::Never {
            return self.give_back_lease(me);
        } else if peer.is_solo || !self.has_solo || !peer.pacing.is_due(wish, commits) {
            return;
        }
        // It looks at each thread's status, until it finds one in an attempt.
        let busy = self.peers.iter().position(|peer| peer.in_attempt);
        (0..busy.map_or(self.peers.len(), |busy| busy + 1))
            .for_each(|other| self.touch(me, Line::Status(other), false));
        if busy.is_some() {
            return self.peers[me].pacing.refused(wish, commits);
        }
        self.revoke(me);
        self.peers[me].pacing.taken(commits);
        (self.lease, self.peers[me].is_solo) = (Some(me), true);
    }

    pub fn give_back_lease(&mut self, me: usize) {
        self.peers[me].is_solo = false;
        self.lease.take_if(|holder| *holder == me);
    }

    /// Whether `me` has yet to notice that its lease was revoked.
    #[inline]
    pub fn is_revoked(&self, me: usize) -> bool {
        self.peers[me].is_solo && self.lease != Some(me)
    }

    pub fn lose_lease(&mut self, me: usize) {
        self.give_back_lease(me);
        let peer = &mut self.peers[me];
        peer.pacing.lost(peer.stats.commits);
    }

    /// Ends the lease of any other thread.
    #[inline]
    pub(super) fn revoke(&mut self, me: usize) {
        if self.lease.take_if(|holder| *holder != me).is_some() {
            self.kernel.spend(me, self.machine.revoke_ns.picos());
        }
    }
}
