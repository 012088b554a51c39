//! Made-up recordings whose answer is known.

use tempfile::TempDir;
use txsched_traces::recording::*;

use super::*;

const MICROSECOND: u64 = 1000;

/// A thread of which `bursts` of ten like transactions were sampled, one every hundred transactions from `start` on.
fn thread(id: u32, start: u64, bursts: u64, touches: &[(&str, bool)], [inside, after]: [u64; 2]) -> Vec<Record> {
    let variable = |(name, _): &(&str, bool)| BurstVariable {
        address: 64 * u64::from(name.as_bytes()[0]),
        place: 0,
        member: None,
        name: Some((*name).to_owned()),
    };
    let touch = |(&(_, writes), variable): (&(&str, bool), u32)| Touch { variable, writes, at: None };
    let touches_of = Vec::from_iter(touches.iter().zip(0..).map(touch));
    let transaction = BurstTransaction { site: id, accesses: 2, inside, after, asleep: 0, touches: touches_of };
    let burst = |number: u64| Burst {
        thread: id,
        runtime: 0,
        at: start + number * 200 * (inside + after),
        commits: number * 100,
        cpu: Some(number * 100 * (inside + after)),
        places: vec![Origin { name: None, file: Some("src/main.rs".into()), line: Some(7) }],
        variables: touches.iter().map(variable).collect(),
        transactions: vec![transaction.clone(); 10],
    };
    (0..bursts).map(|number| Record::Burst(Box::new(burst(number)))).collect()
}

fn load(records: impl IntoIterator<Item = Vec<Record>>) -> Result<Recording, BadInput> {
    let dir = TempDir::new().unwrap();
    let mut writer = Writer::create(dir.path(), DEFAULT_LIMIT).unwrap();
    let runtime = Record::Runtime { id: 0, engine: "lsa".into(), policy: "backoff".into(), thresholds: None };
    let head = [Record::Program { name: "made-up".into(), cpus: 1 }, runtime];
    head.into_iter().chain(records.into_iter().flatten()).for_each(|record| writer.write(&record).unwrap());
    writer.finish(1).unwrap();
    Recording::load(dir.path())
}

fn fit(records: impl IntoIterator<Item = Vec<Record>>) -> WhatIf {
    load(records).unwrap().fit(Costs::sample()).unwrap()
}

fn throughput(what_if: &WhatIf, cores: usize, without: &[&str]) -> f64 {
    let without = &Vec::from_iter(without.iter().map(|&name| name.to_owned()));
    what_if.ask(&Question { cores, threads: what_if.threads_on(cores), policy: "backoff", without }).unwrap().throughput
}

#[track_caller]
fn assert_near(found: f64, expected: f64) {
    assert!((found / expected - 1.0).abs() < 0.15, "{found} is not near {expected}");
}

#[test]
fn a_variable_held_throughout_stops_scaling_until_it_is_not_shared() {
    let touches = |own| [("total", true), (own, true)];
    let times = [10 * MICROSECOND, 0];
    let what_if = fit([thread(0, 0, 50, &touches("a"), times), thread(1, 0, 50, &touches("b"), times)]);
    assert_near(throughput(&what_if, 1, &[]), 1e5);
    assert!(throughput(&what_if, 8, &[]) < 1.1e5);
    assert_near(throughput(&what_if, 8, &["total"]), 8e5);
    let gains = what_if.gains().unwrap();
    assert_eq!(Vec::from_iter(gains.variables.iter().map(|gain| &*gain.name)), ["total"], "a and b are their threads'");
}

#[test]
fn variables_in_one_cache_line_slow_each_other() {
    let speed = |distance| {
        let mut second = thread(1, 0, 50, &[("a", true)], [50, 0]);
        for record in &mut second {
            let Record::Burst(burst) = record else { unreachable!() };
            burst.variables[0].address += distance;
        }
        throughput(&fit([thread(0, 0, 50, &[("a", true)], [50, 0]), second]), 2, &[])
    };
    assert!(speed(64) > 1.3 * speed(16));
}

#[test]
fn work_between_transactions_scales() {
    let worker = |id| thread(id, 0, 50, &[("total", true)], [100, 20 * MICROSECOND]);
    assert_near(throughput(&fit([worker(0), worker(1)]), 4, &[]), 2e5);
}

#[test]
fn sampled_times_are_scaled_to_the_cpu_time_of_the_rest() {
    let mut records = thread(0, 0, 50, &[("total", true)], [100, 100]);
    for record in &mut records {
        let Record::Burst(burst) = record else { unreachable!() };
        burst.transactions.iter_mut().for_each(|transaction| transaction.after = 500);
    }
    assert_near(throughput(&fit([records]), 1, &[]), 5e6);
}

#[test]
fn interrupts_in_sampled_transactions_do_not_slow_the_replay() {
    let mut records = thread(0, 0, 50, &[("total", true)], [100, 100]);
    for record in &mut records {
        let Record::Burst(burst) = record else { unreachable!() };
        burst.transactions[3].inside = 30 * MICROSECOND;
    }
    assert_near(throughput(&fit([records]), 1, &[]), 5e6);
}

#[test]
fn the_recording_s_own_time_is_taken_out() {
    let count = |key, count| Record::Count(Count { thread: Some(0), key, amount: Amount::times(count) });
    let commits = Key::Attempts { site: 0, context: None, outcome: Outcome::Commit };
    let samples = Key::Samples { event: 0, state: State::Outside, site: None, context: None, stack: Vec::new() };
    let records = [thread(0, 0, 50, &[("total", true)], [500, 500]), vec![count(commits, 5000), count(samples, 10)]];
    let mut costs = Costs::sample();
    let [transaction_ns, sample_ns] = [200.0, 100_000.0].map(Span::of_nanos);
    costs.recording = Some(costs::RecordingCosts { transaction_ns, sample_ns });
    assert_near(throughput(&load(records).unwrap().fit(costs).unwrap(), 1, &[]), 1e9 / 600.0);
}

#[test]
fn only_sleeps_that_are_a_habit_are_replayed() {
    let speed = |every| {
        let mut records = thread(0, 0, 1000, &[("total", true)], [100, MICROSECOND]);
        for record in records.iter_mut().step_by(every) {
            let Record::Burst(burst) = record else { unreachable!() };
            burst.transactions[0].asleep = every as u64 * 110 * MICROSECOND;
        }
        throughput(&fit([records]), 1, &[])
    };
    assert!(speed(100) > 5.0 * speed(1));
}

#[test]
fn a_thread_that_only_sets_up_and_checks_is_not_replayed() {
    let worker = |id| thread(id, 1_000_000_000, 500, &[("total", true)], [MICROSECOND, 0]);
    let main = |start| thread(0, start, 20, &[("total", true)], [MICROSECOND, 0]);
    assert_eq!(load([main(0), worker(1), worker(2), main(3_000_000_000)]).unwrap().0.threads.len(), 2);
}

#[test]
fn a_consumer_that_waited_does_not_outrun_its_producer() {
    let count = |outcome, count| {
        let key = Key::Attempts { site: 1, context: None, outcome };
        Record::Count(Count { thread: Some(1), key, amount: Amount::times(count) })
    };
    let producer = thread(0, 0, 50, &[("queue", true)], [100, 50 * MICROSECOND]);
    let mut consumer = thread(1, 0, 50, &[("queue", true)], [100, 5 * MICROSECOND]);
    for (record, other) in consumer.iter_mut().zip(&producer) {
        let (Record::Burst(burst), Record::Burst(other)) = (record, other) else { unreachable!() };
        burst.at = other.at;
    }
    let what_if = fit([producer, consumer, vec![count(Outcome::Commit, 5000), count(Outcome::Retry, 500)]]);
    assert!((3e4..4.1e4).contains(&throughput(&what_if, 2, &[])), "{}", throughput(&what_if, 2, &[]));
}

#[test]
fn a_burst_that_names_no_variable_of_its_own_is_damage() {
    let mut records = thread(0, 0, 2, &[("total", true)], [100, 100]);
    let Record::Burst(burst) = &mut records[1] else { unreachable!() };
    burst.variables.clear();
    assert!(load([records]).err().unwrap().to_string().contains("damaged"));
}

#[test]
fn absurd_figures_give_an_answer_and_no_panic() {
    for figure in [0, u64::MAX] {
        let mut records = thread(0, 0, 3, &[("total", true)], [100, 100]);
        let Record::Burst(burst) = &mut records[2] else { unreachable!() };
        (burst.at, burst.commits, burst.cpu) = (figure, figure, Some(figure));
        for it in &mut burst.transactions {
            (it.inside, it.after, it.asleep, it.accesses, it.touches[0].at) = (figure, figure, figure, figure, Some(7));
        }
        assert!(throughput(&fit([records]), 2, &[]).is_finite());
    }
}
