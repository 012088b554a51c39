//! A `tracing` subscriber is the user's code, and runs outside the transaction that it is told of.

use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Metadata, Subscriber};
use txsched::{Runtime, TVar};

use crate::support::paths::{Path, run};
use crate::support::{fail, on_threads};
use crate::{Tally, numbers};

on_both_paths!(subscriber_that_panics, subscriber_that_uses_the_variables, subscriber_that_waits_for_a_writer);

struct OnEvent(Box<dyn Fn() + Send + Sync>);

impl Subscriber for OnEvent {
    fn enabled(&self, _: &Metadata<'_>) -> bool {
        true
    }

    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }

    fn event(&self, _: &Event<'_>) {
        self.0();
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}

/// Adds 1,000 to `count` in a transaction that loses until it is escalated, which is an event. Returns what the others
/// added meanwhile, and the number of events.
fn escalate(path: Path, count: &TVar<u64>, on_event: impl Fn() + Send + Sync + 'static) -> (u64, u64) {
    let (events, mut lost) = (Tally::default(), 0);
    let counter = events.clone();
    path.take();
    tracing::subscriber::with_default(OnEvent(Box::new(move || (counter.add(), on_event()).1)), || {
        // Another test's thread, which has no subscriber, may have been the first to reach the event.
        tracing::callsite::rebuild_interest_cache();
        run(&mut |tx| {
            let before = count.read(tx)?;
            if Runtime::global().thread_stats().escalations == 0 {
                on_threads(1, &|_| count.store(before + 1));
                lost += 1;
            }
            count.write(tx, before + 1000)
        });
    });
    assert!(events.get() > 0);
    (lost, events.get() as u64)
}

fn subscriber_that_panics(path: Path) {
    let [count] = numbers();
    let (lost, _) = escalate(path, &count, || fail());
    assert_eq!(count.load(), 1000 + lost);
}

fn subscriber_that_uses_the_variables(path: Path) {
    let [count] = numbers();
    let shared = count.clone();
    let (lost, events) = escalate(path, &count, move || run(&mut |tx| shared.modify(tx, |n| n + 1)));
    assert_eq!(count.load(), 1000 + lost + events);
}

fn subscriber_that_waits_for_a_writer(path: Path) {
    let [count] = numbers();
    let shared = count.clone();
    let add = move |_| run(&mut |tx| tx.irrevocable().and_then(|()| shared.modify(tx, |n| n + 1)));
    let (lost, events) = escalate(path, &count, move || on_threads(1, &add));
    assert_eq!(count.load(), 1000 + lost + events);
}
