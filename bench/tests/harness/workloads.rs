//! The micro workloads keep their invariants on every engine.

use std::time::Duration;

use txsched_bench::harness::{self, Configuration, Settings};
use txsched_bench::workloads::Choice;

use crate::watched;

/// Small, so that transactions meet.
const WORKLOADS: [&str; 12] = [
    "bank --accounts 8 --audit-percent 10 --locality 0.5",
    "list --size 8 --update-percent 80",
    "rbtree --size 24 --update-percent 80",
    "skiplist --size 16 --update-percent 80",
    "split-array --variables 20 --writes 3",
    "xy",
    "cbench --length 20 --contended 0.3",
    "cbench --length 20 --contended 0.3 --acquire lazy",
    "random-graph --vertices 12",
    "asymmetric-list --size 10",
    "phases --phase 5ms --writes 3",
    "waves --period 5ms --variables 64 --hot-variables 4 --writes 3",
];

fn verifies(workload: &str, engine: &str, policy: &str, submit: bool) {
    let mut settings = Settings::new(5);
    (settings.duration, settings.submit) = (Duration::from_millis(20), submit);
    let mut configuration =
        Configuration::new(Choice::parse(workload.split(' ')).unwrap(), engine, policy, settings).unwrap();
    // On a busy machine, so short a run can pass before much has happened.
    for _ in 0..10 {
        let run = configuration.measure().unwrap();
        assert_eq!(run.verified, Some(true), "{workload} on {engine} under {policy}: {:?}", run.notes);
        if run.figures.commits >= 50 {
            return;
        }
        configuration.settings.duration *= 2;
    }
    panic!("{workload} makes no progress on {engine} under {policy}");
}

#[test]
fn every_workload_verifies_on_every_engine() {
    watched(|| {
        for engine in harness::engines() {
            WORKLOADS.iter().for_each(|workload| verifies(workload, engine.name, "yield", false));
        }
    });
}

#[test]
fn every_workload_verifies_when_submitted() {
    watched(|| WORKLOADS.iter().for_each(|workload| verifies(workload, "lsa", "car", true)));
}
