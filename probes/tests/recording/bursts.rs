//! The sample of whole transactions.

use std::thread;
use std::time::Duration;

use txsched::{Runtime, TVar};
use txsched_probes::Options;
use txsched_traces::recording::{Burst, Record};

use crate::support::{Recorded, recorded, turn};

fn bursts(recorded: &Recorded) -> Vec<&Burst> {
    Vec::from_iter(recorded.records.iter().filter_map(|record| match record {
        Record::Burst(burst) => Some(&**burst),
        _ => None,
    }))
}

#[test]
fn a_burst_has_each_transactions_variables_in_order() {
    let _turn = turn();
    let runtime = Runtime::new("auto").unwrap();
    let [first, second, total] = ["first", "second", "total"].map(|name| TVar::named(name, 0_u64));
    let recorded = recorded(Options::new(), || {
        for _ in 0..5000 {
            runtime.atomically(|tx| {
                let value = first.read(tx)?;
                total.write(tx, value)?;
                second.read(tx)
            });
        }
    });
    let bursts = bursts(&recorded);
    assert!(!bursts.is_empty() && bursts.is_sorted_by_key(|burst| burst.commits));
    assert_eq!(recorded.summary.commits, 5000);
    for burst in bursts {
        assert!(burst.places.iter().all(|place| place.file.as_ref().unwrap().ends_with("bursts.rs")));
        for transaction in &burst.transactions {
            let name = |variable: u32| burst.variables[variable as usize].name.as_deref().unwrap();
            let touches = Vec::from_iter(transaction.touches.iter().map(|touch| (name(touch.variable), touch.writes)));
            assert_eq!(touches, [("first", false), ("total", true), ("second", false)]);
            assert!(transaction.touches.iter().map(|touch| touch.at.unwrap()).is_sorted() && transaction.accesses == 3);
        }
    }
}

#[test]
fn a_sleep_between_transactions_is_not_taken_for_work() {
    let _turn = turn();
    let (runtime, var) = (Runtime::new("auto").unwrap(), TVar::new(0_u64));
    let recorded = recorded(Options::new(), || {
        for _ in 0..12 {
            runtime.atomically(|tx| var.modify(tx, |n| n + 1));
            thread::sleep(Duration::from_millis(5));
        }
    });
    let bursts = bursts(&recorded);
    assert!(!bursts.is_empty());
    for burst in bursts {
        for transaction in &burst.transactions {
            assert!(transaction.after + transaction.asleep > 4_900_000, "{transaction:?}");
            assert!(burst.cpu.is_none() || transaction.asleep > transaction.after, "{transaction:?}");
        }
    }
}
