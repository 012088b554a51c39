//! Costs by collection, waiting charged to variables, and the changes that findings suggest.

use txsched_traces::recording::*;
use txsched_traces::report;

use crate::sample::{self, MS, TRANSFER, count, origin};
use crate::{analyse, assert_contains, encode, folder_with};

fn findings(records: &[Record]) -> String {
    report::render(folder_with(&encode(records)).path()).unwrap().findings.join("\n")
}

/// Two threads that commit for 100 ms and never abort, with `more`.
fn calm(more: impl IntoIterator<Item = Record>) -> Vec<Record> {
    let attempt = sample::attempt(100 * MS, TRANSFER, Outcome::Commit, None);
    let mut records = vec![
        Record::Site { id: TRANSFER, origin: origin("order", "src/shop.rs", 20) },
        Record::Text { id: 0, text: "task-clock".into() },
        count(0, sample::attempts(TRANSFER, Outcome::Commit), [1000, 4000, 10, 10_000]),
        sample::event(0, 0, attempt),
        sample::event(1, 0, attempt),
    ];
    records.extend(more);
    records.push(Record::End(100 * MS));
    records
}

fn waits(kind: WaitKind) -> Record {
    count(0, Key::Waits { site: Some(TRANSFER), kind, behind: None }, [10, 0, 10, 100 * MS])
}

/// Every transaction writes `revenue` and a variable of its thread's, and reads `prices`. Every other writes `stock`.
fn burst(thread: ThreadId) -> Record {
    let names = ["revenue", "own", "prices", "stock"].into_iter().zip([1, 100 + u64::from(thread), 2, 3]);
    let variable =
        |(name, address): (&str, _)| BurstVariable { address, name: Some(name.into()), ..Default::default() };
    let transaction = |number: u32| {
        let touches = (0..3 + number % 2).map(|variable| Touch { variable, writes: variable != 2, at: None });
        BurstTransaction { site: TRANSFER, touches: touches.collect(), ..Default::default() }
    };
    let (variables, transactions) = (names.map(variable).collect(), (0..40).map(transaction).collect());
    let places = vec![origin("", "src/shop.rs", 5)];
    Record::Burst(Box::new(Burst { thread, places, variables, transactions, ..Default::default() }))
}

#[test]
fn without_an_abort_turns_are_charged_to_what_threads_share_and_write() {
    let records = calm([waits(WaitKind::Turn), burst(0), burst(1)]);
    let culprits = analyse(&encode(&records)).summary().culprits;
    let charges = Vec::from_iter(culprits.iter().map(|it| (it.origin.label(), (it.cost.waiting / 1e6).round())));
    assert_eq!(charges, [("revenue".into(), 80.0), ("stock".into(), 20.0)]);
    let findings = findings(&records);
    assert_contains(&findings, "Threads spent 50% of their time waiting");
    assert_contains(&findings, "First change: Split the variable “revenue” (src/shop.rs:5)");
}

#[test]
fn a_sleep_in_retry_is_no_contention() {
    let findings = findings(&calm([waits(WaitKind::Retry), burst(0), burst(1)]));
    assert!(findings.starts_with("Contention: None") && !findings.contains("change"), "{findings}");
}

#[test]
fn aborts_add_up_by_collection_and_its_hot_part_decides_the_change() {
    let entry = |key: Option<&str>, number| Part::Entry { key: key.map(Into::into), number };
    for (hot, change) in [
        (entry(Some("\"tea\""), 0), "83.3% of that to the key \"tea\""),
        (entry(None, 0), "with_keys_shown"),
        (Part::Back, "Push less often to the map “stock” (src/shop.rs:5)"),
    ] {
        let members = (0..11).flat_map(|id| {
            let (part, aborts) = if id == 0 { (hot.clone(), 50) } else { (entry(None, id), 1) };
            [
                Record::Variable { id, origin: origin("stock", "src/shop.rs", 5) },
                Record::Member { id, member: Member { collection: "map".into(), part } },
                count(0, sample::attempts(TRANSFER, sample::abort(id, TRANSFER)), [aborts, aborts, 0, 0]),
            ]
        });
        let records = calm(members.chain([waits(WaitKind::Winner)]));
        let culprits = analyse(&encode(&records)).summary().culprits;
        assert_eq!((culprits.len(), culprits[0].cost.aborts, culprits[0].variables), (1, 60, 11));
        assert_contains(&findings(&records), change);
    }
}

#[test]
fn a_long_body_is_to_be_shortened_and_a_clone_to_be_borrowed() {
    let user = |name, line| origin(name, "src/shop.rs", line);
    let cloning = [
        origin("<alloc::vec::Vec<T> as core::clone::Clone>::clone", "/rustc/0/vec.rs", 1),
        origin("txsched::TVar<T>::read", "var.rs", 1),
    ];
    let samples = |frame, samples| {
        let (site, stack) = (Some(TRANSFER), vec![frame]);
        count(0, Key::Samples { event: 0, state: State::Committed, site, context: None, stack }, [samples, 0, 0, 0])
    };
    let frames = [
        Record::Frame { id: 1, symbols: vec![user("shop::tax", 40)] },
        Record::Frame { id: 2, symbols: cloning.into_iter().chain([user("shop::quote", 50)]).collect() },
    ];
    let rest = [samples(1, 60), samples(2, 40), waits(WaitKind::Turn), burst(0), burst(1)];
    let findings = findings(&calm(frames.into_iter().chain(rest)));
    assert_contains(&findings, "Move the work of “shop::tax” (src/shop.rs:40) out of the transaction");
    assert_contains(&findings, "Borrow instead of cloning in “shop::quote” (src/shop.rs:50)");
}
