//! The bounds that hold whatever a policy says.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use txsched::policy::driver::{Driver, MAX_ATTEMPTS, NO_ESCALATION, collision};
use txsched::policy::{self, Admission, Cause, Collision, Context, Policy, Resolution, ThreadPolicy, Verdict};

use crate::{Thread, threads, threads_of};

/// Gives the same answers for ever, and counts the commits that it hears of.
#[derive(Clone)]
pub struct Stubborn(pub Resolution, pub Arc<AtomicU32>);

impl Policy for Stubborn {
    fn name(&self) -> String {
        "stubborn".into()
    }

    fn for_thread(&self) -> Box<dyn ThreadPolicy> {
        Box::new(self.clone())
    }
}

impl ThreadPolicy for Stubborn {
    fn begin(&mut self, _: &mut Context<'_>) -> Admission {
        Admission::Run(3)
    }

    fn conflict(&mut self, _: &mut Context<'_>, _: &Collision) -> Resolution {
        self.0
    }

    fn abort(&mut self, _: &mut Context<'_>, _: &Collision) -> Verdict {
        Verdict::Escalate
    }

    fn commit(&mut self, _: &mut Context<'_>, count: u32) {
        self.1.fetch_add(count, Relaxed);
    }
}

fn stubborn(resolution: Resolution) -> (Thread, Arc<AtomicU32>) {
    let commits = Arc::<AtomicU32>::default();
    let [thread] = threads_of(&(Arc::new(Stubborn(resolution, commits.clone())) as _));
    (thread, commits)
}

#[test]
fn every_policy_escalates_within_the_bound() {
    for entry in policy::catalog() {
        let [mut me] = threads(entry.name);
        assert!((1..MAX_ATTEMPTS).any(|_| me.run_and_lose(None) == Verdict::Escalate), "{}", entry.name);
    }
}

#[test]
fn a_costly_transaction_is_escalated_sooner() {
    let losses = |work| {
        let [mut me] = threads("suicide");
        me.work = work;
        (1..).find(|_| me.run_and_lose(None) == Verdict::Escalate).unwrap()
    };
    assert_eq!(losses(10), MAX_ATTEMPTS - 1);
    assert!(losses(1_000_000) < MAX_ATTEMPTS / 4);
}

#[test]
fn a_restart_is_never_escalated() {
    let (mut me, _) = stubborn(Resolution::AbortSelf);
    for _ in 0..2 * MAX_ATTEMPTS {
        assert_eq!(me.driver.abort(&mut me.host, &collision(Cause::Explicit, None, 0, 0)), Verdict::Yield);
    }
}

#[test]
fn an_operation_waits_no_more_than_10_ms() {
    for resolution in [Duration::MAX, Duration::from_millis(3), Duration::ZERO].map(Resolution::Wait) {
        let (mut me, _) = stubborn(resolution);
        for _ in 0..2 {
            let wait = |tries| if let Resolution::Wait(time) = me.meet(None, tries) { Some(time) } else { None };
            let waits: Vec<_> = (0..100_000).map_while(wait).collect();
            assert!((1..100_000).contains(&waits.len()) && waits.iter().sum::<Duration>() <= Duration::from_millis(10));
        }
    }
}

#[test]
fn a_policy_hears_of_each_commit_once_and_in_batches() {
    let (mut me, commits) = stubborn(Resolution::AbortOpponent);
    me.transactions(5);
    assert_eq!(commits.load(Relaxed), 3);
    me.meet(None, 0);
    assert_eq!(commits.load(Relaxed), 5);
    me.commit();
    me.transactions(1);
    me.leave();
    assert_eq!(commits.load(Relaxed), 7);
}

#[test]
fn an_uncontended_thread_never_waits() {
    for entry in policy::catalog() {
        let [mut me] = threads(entry.name);
        me.transactions(20_000);
        assert_eq!((me.switches(), me.host.woken), (vec![], vec![]), "{}", entry.name);
    }
}

#[test]
fn without_escalation_neither_losses_nor_waste_nor_the_policy_bring_it() {
    let insistent: Arc<dyn Policy> = Arc::new(Stubborn(Resolution::AbortSelf, Arc::default()));
    for (policy, verdict) in [(policy::parse("suicide").unwrap(), Verdict::Restart), (insistent, Verdict::Yield)] {
        let [mut me] = threads_of(&policy);
        (me.driver, me.work) = (Driver::new(&*policy, me.id, 0, NO_ESCALATION), u64::MAX);
        assert!((0..2 * MAX_ATTEMPTS).all(|_| me.run_and_lose(None) == verdict));
    }
}
