//! Totals, rankings, oscillation and the trace, against figures worked out from the sample.

use serde_json::Value;
use txsched_traces::Profile;
use txsched_traces::profile::Flame;
use txsched_traces::recording::{Outcome, Record, State};

use crate::sample::{self, AUDIT, MS, attempt, event, origin};
use crate::{analyse, encode};

fn profile() -> Profile {
    analyse(&encode(&sample::recording()))
}

#[test]
fn increments_add_up_and_later_readings_replace_earlier_ones() {
    let summary = profile().summary();
    assert_eq!((summary.commits, summary.aborts, summary.escalations), (1000, 100, 1));
    assert_eq!(summary.efficiency, Some(4600.0 / 5000.0));
    assert_eq!((summary.events, summary.dropped_events, summary.dropped_samples), (12, 12, 13));
    let cycles = &summary.counters[0];
    assert_eq!((cycles.value, cycles.threads, cycles.scaled), (500, 2, true));
    let expected = [(State::Committed, 40), (State::Wasted, 40), (State::Scheduler, 15), (State::Outside, 5)];
    assert_eq!(summary.cpu_samples, expected);
}

#[test]
fn variables_rank_by_aborts_and_pairs_by_wasted_time() {
    let summary = profile().summary();
    let variables: Vec<_> = summary.variables.iter().map(|v| (v.origin.to_string(), v.aborts.count)).collect();
    assert_eq!(variables, [("fees (src/bank.rs:3)".to_owned(), 80), ("src/bank.rs:4".to_owned(), 20)]);
    let pairs: Vec<_> = summary.pairs.iter().map(|p| (p.loser.label(), p.aborts.count, p.wasted_nanos)).collect();
    assert_eq!(pairs, [("audit".to_owned(), 30, Some(30e6)), ("transfer".to_owned(), 70, Some(7e3))]);
}

#[test]
fn time_in_a_library_goes_to_the_function_that_called_it() {
    let functions: Vec<_> = profile().summary().wasted_functions.into_iter().map(|f| (f.origin, f.samples)).collect();
    let expected = [(origin("bank::interest", "src/bank.rs", 41), 30), (origin("bank::main", "src/bank.rs", 30), 10)];
    assert_eq!(functions, expected);
}

#[test]
fn oscillation_is_measured_from_readings_in_any_order() {
    let oscillation = profile().summary().oscillation.unwrap();
    assert_eq!((oscillation.switches, oscillation.timed_switches, oscillation.switches_per_second), (4, 4, 40.0));
    assert_eq!((oscillation.serialized_dwell, oscillation.concurrent_dwell), (Some(10 * MS), Some(30 * MS)));
    assert_eq!(oscillation.serialized_share, Some(0.2));
}

#[test]
fn what_was_not_recorded_is_not_zero() {
    let summary = analyse(&encode(&[Record::End(MS)])).summary();
    assert_eq!((summary.efficiency, summary.oscillation), (None, None));
    assert!(summary.cpu_samples.is_empty() && summary.counters.is_empty());
}

#[test]
fn each_flamegraph_has_its_own_frames_and_weight() {
    let profile = profile();
    for (flame, line) in [
        (Flame::Wasted, "span request;audit;stale read;fees 300"),
        (Flame::Wasted, "span request;audit;retry 20"),
        (Flame::Aborts, "transfer;stale read;variable from src/bank.rs:4;lost to transfer 20"),
        (Flame::Asleep, "asleep behind a winner;audit;behind transfer 10000"),
        (Flame::CacheMisses, "wasted;audit;bank::main;bank::interest;core::iter::sum 7"),
        (Flame::PageFaults, "committed;audit;bank::main 3"),
        (Flame::RemoteAccesses, "audit;fees 60"),
    ] {
        let folded = profile.stacks(flame).to_string();
        assert!(folded.lines().any(|found| found == line), "{line} is not in\n{folded}");
    }
}

fn trace(profile: &Profile) -> Vec<Value> {
    let mut bytes = Vec::new();
    profile.write_trace(&mut bytes).unwrap();
    serde_json::from_slice::<Value>(&bytes).unwrap()["traceEvents"].as_array().unwrap().clone()
}

#[test]
fn an_arrow_leads_from_the_winner_to_the_loser() {
    let trace = trace(&profile());
    let end = |flag: &str| trace.iter().find(|entry| entry[flag] == true).unwrap();
    let thread = |of: &Value| trace.iter().find(|entry| entry["ph"] == "M" && entry["tid"] == of["tid"]).unwrap();
    let (tail, head) = (end("flow_out"), end("flow_in"));
    assert_eq!(thread(tail)["args"]["name"], "teller");
    assert_eq!(thread(head)["args"]["name"], "auditor");
    assert!(tail["bind_id"] == head["bind_id"] && tail["ts"].as_f64() < head["ts"].as_f64());
}

#[test]
fn a_long_trace_is_thinned_evenly_and_keeps_what_is_rare() {
    let commits = (0..50_000).map(|i| event(0, i * 1000, attempt(500, AUDIT, Outcome::Commit, None)));
    let mut records: Vec<Record> = commits.collect();
    records.extend([event(1, 5, attempt(1, AUDIT, Outcome::Panic, None)), Record::End(50 * MS)]);
    let profile = analyse(&encode(&records));
    assert_eq!(profile.traced_events(), (12_501, 50_001));
    let trace = trace(&profile);
    let starts = trace.iter().filter(|entry| entry["name"] == "commit: transaction #1").map(|entry| &entry["ts"]);
    assert!(starts.map(|start| start.as_f64().unwrap()).eq((0..12_500).map(|i| f64::from(i * 4))));
    assert!(trace.iter().any(|entry| entry["name"] == "panic: transaction #1"));
}

#[test]
fn minor_variables_share_a_frame() {
    let mut records = sample::recording();
    records.pop();
    for id in 100..400 {
        records.push(Record::Variable { id, origin: origin(&format!("cell{id}"), "src/cells.rs", 9) });
        records.push(sample::count(0, sample::attempts(AUDIT, sample::abort(id, AUDIT)), [1, 1, 0, 0]));
    }
    records.push(Record::End(MS));
    let folded = analyse(&encode(&records)).stacks(Flame::Aborts).to_string();
    crate::assert_contains(&folded, "stale read;fees;lost to transfer 30\n");
    crate::assert_contains(&folded, "stale read;other variables from src/cells.rs:9;lost to audit 202\n");
}

#[test]
fn a_function_has_its_path_from_the_root_of_the_project() {
    let mut records = sample::recording();
    let symbols = vec![origin("bank::interest", "/home/bank/src/rates.rs", 41)];
    let main = vec![origin("bank::main", "/home/bank/src/bank.rs", 30)];
    records.splice(20..20, [Record::Frame { id: 2, symbols }, Record::Frame { id: 1, symbols: main }]);
    let summary = analyse(&encode(&records)).summary();
    assert_eq!(summary.wasted_functions[0].origin.to_string(), "bank::interest (src/rates.rs:41)");
}
