//! Every way in which a simulated thread lets others run. Each ends in the thread's turn.

use std::future::poll_fn;
use std::mem::take;
use std::task::Poll;
use std::time::Duration;

use txsched::policy::driver::SPIN_LIMIT;
use txsched_engines::algorithm::Conflict;
use txsched_traces::recording::WaitKind;

use super::Thread;
use crate::simulator::agenda::Time;
use crate::simulator::costs::Span;

/// A computation can be preempted this often.
pub(super) const PREEMPTION_POINTS: Time = 20_000_000;

/// If `away`, returns to the event loop, which comes back in the thread's turn.
#[inline]
fn suspend(mut away: bool) -> impl Future<Output = ()> {
    poll_fn(move |_| if take(&mut away) { Poll::Pending } else { Poll::Ready(()) })
}

impl Thread<'_> {
    /// Waits until no other thread is behind this one in time.
    #[inline]
    pub(super) fn turn(&self) -> impl Future<Output = ()> + use<> {
        suspend(!self.world().kernel.is_next(self.index))
    }

    /// Runs `wait`, with the recorder told.
    pub(super) async fn waiting(&self, kind: WaitKind, behind: Option<usize>, wait: impl Future<Output = ()>) {
        let start = self.now();
        wait.await;
        self.record(|recorder, now| recorder.wait(self.index, start..now, kind, behind));
    }

    pub(super) async fn compute(&self, mut time: Time) {
        while time > 0 {
            let part = time.min(PREEMPTION_POINTS);
            time -= part;
            self.world().steps += 1;
            self.world().kernel.spend(self.index, part);
            self.turn().await;
        }
    }

    pub(super) async fn yield_core(&self) {
        self.world().kernel.yield_core(self.index);
        suspend(true).await;
    }

    async fn sleep(&self, limit: Option<Duration>) {
        self.world().kernel.sleep(self.index, limit.map(|limit| Span::of(limit).picos()));
        suspend(true).await;
    }

    /// Sleeps outside any transaction, for a time that includes the timer's delay.
    pub(super) async fn nap(&self, time: Time) {
        self.turn().await;
        let asked = time.saturating_sub(self.world().machine.timer_delay_ns.picos());
        self.sleep(Some(Duration::from_nanos(asked / 1000))).await;
    }

    /// Lets `time` pass: spinning on the clock if it is short, and asleep otherwise.
    async fn pause(&self, time: Duration) {
        if time >= SPIN_LIMIT {
            return self.sleep(Some(time)).await;
        }
        let clock = self.world().machine.clock_ns;
        self.world().kernel.spend(self.index, 2 * clock.picos() + Span::of(time).picos());
        self.turn().await;
    }

    pub(super) async fn back_off(&self, time: Duration, conflict: &Conflict) {
        let behind = self.world().opponent(conflict);
        self.waiting(WaitKind::Backoff, behind, self.pause(time)).await;
    }

    /// Waits a little for a thread that will not say when it is done, as the runtime does.
    pub(super) async fn poll(&self, round: u32) {
        match txsched::policy::driver::polling_pause(round) {
            Some(time) => self.pause(time).await,
            None => self.yield_core().await,
        }
    }

    /// Sleeps, unless it has been unparked since it last did.
    pub(super) async fn park(&self, limit: Option<Duration>) {
        let me = self.index;
        self.turn().await;
        if !self.world().peers[me].unparked {
            self.world().peers[me].parked = true;
            self.sleep(limit).await;
        }
        let peer = &mut self.world().peers[me];
        (peer.parked, peer.unparked) = (false, false);
    }

    /// Sleeps on a condition variable, whose list of sleepers it has joined.
    pub(super) async fn await_broadcast(&self) {
        self.sleep(None).await;
        let relay = take(&mut self.world().peers[self.index].relay);
        self.world().broadcast(self.index, relay);
        self.turn().await;
    }
}
