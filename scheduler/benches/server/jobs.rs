//! One thread hands out transfers: to txsched's workers, and to rayon's, which take one mutex.

use std::hint::black_box;
use std::sync::mpsc;

use parking_lot::Mutex;
use txsched::{Runtime, Tx};

use crate::{accounts, compare, millions, pairs, transfer};

const ACCOUNTS: usize = 16;
const JOBS: usize = 250_000;
const UNIT: &str = "million jobs a second";

type Ledger = Mutex<[i64; ACCOUNTS]>;

fn move_one(ledger: &Ledger, (from, to): (usize, usize)) {
    let mut ledger = ledger.lock();
    ledger[from] -= 1;
    ledger[to] += 1;
}

fn ledger() -> &'static Ledger {
    Box::leak(Box::default())
}

/// Each job reports through a channel, which stands in for a handle.
fn rayon_with_results() -> f64 {
    let (ledger, (finished, results)) = (ledger(), mpsc::channel());
    millions(JOBS, || {
        for pair in pairs(1, ACCOUNTS, JOBS) {
            let finished = finished.clone();
            rayon::spawn(move || {
                move_one(ledger, pair);
                _ = finished.send(());
            });
        }
        assert_eq!(results.iter().take(JOBS).count(), JOBS);
    })
}

fn rayon_in_a_scope() -> f64 {
    let ledger = ledger();
    millions(JOBS, || {
        rayon::in_place_scope(|scope| {
            pairs(1, ACCOUNTS, JOBS).for_each(|pair| scope.spawn(move |_| move_one(ledger, pair)));
        });
    })
}

pub fn submit() {
    let (runtime, accounts) = (<Runtime>::default(), accounts(ACCOUNTS));
    let ours = || {
        millions(JOBS, || {
            let submit = |pair| runtime.submit(move |tx| transfer(tx, accounts, pair));
            let jobs: Vec<_> = pairs(1, ACCOUNTS, JOBS).map(submit).collect();
            jobs.into_iter().for_each(|job| job.join().unwrap());
        })
    };
    compare(&format!("submit, {UNIT}"), ours, "rayon", rayon_with_results);
    assert_eq!(accounts.iter().map(|account| account.load()).sum::<i64>(), 0);
}

pub fn forms() {
    let (runtime, accounts) = (<Runtime>::default(), accounts(ACCOUNTS));
    let bodies = || pairs(1, ACCOUNTS, JOBS).map(|pair| move |tx: &mut Tx<'_>| transfer(tx, accounts, pair));
    let batch = || millions(JOBS, || runtime.submit_all(bodies()).into_iter().for_each(|job| job.join().unwrap()));
    compare(&format!("submit_all, {UNIT}"), batch, "rayon", rayon_with_results);
    let spawned = || {
        let runtime = <Runtime>::default();
        millions(JOBS, move || bodies().for_each(|body| runtime.spawn(body)))
    };
    compare(&format!("spawn, {UNIT}"), spawned, "rayon's scope", rayon_in_a_scope);
    let scoped = || millions(JOBS, || runtime.scope(|scope| bodies().for_each(|body| scope.spawn(body))));
    compare(&format!("scope, {UNIT}"), scoped, "rayon's scope", rayon_in_a_scope);
}

/// Jobs that compute for some microseconds and seldom collide, so that every worker is needed.
pub fn long() {
    const JOBS: usize = 10_000;
    let compute = || (0..20_000_u64).fold(0, |sum, step| black_box(sum ^ step));
    let (runtime, accounts, ledger) = (<Runtime>::default(), accounts(4096), ledger());
    let ours = || {
        let body = |pair| move |tx: &mut Tx<'_>| transfer(tx, accounts, pair).map(|()| _ = compute());
        let jobs = pairs(1, accounts.len(), JOBS);
        1e3 * millions(JOBS, || runtime.scope(|scope| jobs.for_each(|pair| scope.spawn(body(pair)))))
    };
    let theirs = || {
        let job = |pair| {
            compute();
            move_one(ledger, pair);
        };
        let jobs = pairs(1, ACCOUNTS, JOBS);
        1e3 * millions(JOBS, || rayon::in_place_scope(|scope| jobs.for_each(|pair| scope.spawn(move |_| job(pair)))))
    };
    compare("thousand jobs a second", ours, "rayon, computing outside the lock", theirs);
}
