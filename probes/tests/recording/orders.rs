//! The profiler calls collections and their parts what the programmer does.

use std::thread;

use txsched::{Runtime, THashMap, TQueue, Tx, TxResult};
use txsched_probes::Options;
use txsched_traces::profile::Culprit;
use txsched_traces::recording::{Part, Record};

use crate::support::{Recorded, recorded, turn};

#[path = "../../examples/orders.rs"]
#[expect(dead_code, reason = "the example's `main` reads the command line")]
mod example;

fn culprit<'a>(recorded: &'a Recorded, name: &str) -> &'a Culprit {
    let culprits = &recorded.summary.culprits;
    let found = culprits.iter().find(|culprit| culprit.origin.label().starts_with(name));
    found.unwrap_or_else(|| panic!("{name} is not in {culprits:#?}"))
}

/// Runs `body` in a transaction whose first attempt loses to the same body on another thread. Returns its line.
fn collide(runtime: &Runtime, body: impl Fn(&mut Tx<'_>) -> TxResult<()> + Sync) -> u32 {
    let (mut first, line) = (true, line!() + 1);
    runtime.atomically(|tx| {
        body(tx)?;
        if std::mem::take(&mut first) {
            thread::scope(|scope| scope.spawn(|| runtime.atomically(&body)).join().unwrap());
        }
        Ok(())
    });
    line
}

#[test]
fn a_key_is_recorded_only_where_the_program_asks_and_a_collected_map_gets_a_line_of_the_users() {
    let _turn = turn();
    let runtime = Runtime::new("auto").unwrap();
    let secret: THashMap<&str, u32> = [("password", 0)].into_iter().collect();
    let shown = THashMap::<&str, u32>::from_iter([("tea", 0)]).with_name("shown").with_keys_shown();
    let (queue, mut line) = (TQueue::named("mail"), 0);
    let recorded = recorded(Options::new().sample_on(None), || {
        line = collide(&runtime, |tx| secret.modify(tx, "password", |n| n + 1).map(drop));
        collide(&runtime, |tx| shown.modify(tx, "tea", |n| n + 1).map(drop));
        collide(&runtime, |tx| queue.push(tx, 1));
    });
    let secret = culprit(&recorded, "unnamed 1");
    assert!(
        secret.origin.file.as_ref().unwrap().ends_with("orders.rs") && secret.origin.line.unwrap().abs_diff(line) < 5
    );
    assert!(matches!(secret.parts[0].0, Part::Entry { key: None, .. }) && secret.collection.as_deref() == Some("map"));
    assert!(!recorded.records.iter().any(|record: &Record| format!("{record:?}").contains("password")));
    assert_eq!(culprit(&recorded, "shown").parts[0].0, Part::Entry { key: Some("\"tea\"".into()), number: 0 });
    assert_eq!(culprit(&recorded, "mail").parts[0].0, Part::Back);
}

#[test]
fn the_order_service_is_blamed_on_its_revenue_and_then_on_its_bestseller() {
    let _turn = turn();
    let recorded = recorded(Options::new().sample_on(None), || example::serve(4_000, false));
    let (revenue, sold) = (culprit(&recorded, "revenue"), culprit(&recorded, "sold"));
    assert_eq!(sold.parts[0].0, Part::Entry { key: Some("617".into()), number: 0 });
    assert!(revenue.written_by == Some(1.0) && revenue.cost.nanos() > sold.cost.nanos(), "{revenue:#?} {sold:#?}");
    assert!(
        [revenue, sold].iter().all(|culprit| culprit.origin.file.as_ref().unwrap().ends_with("examples/orders.rs"))
    );
}
