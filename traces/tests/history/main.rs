//! The history checker against a brute-force search, the conflict-graph TM and large inputs.

mod brute_force;
mod files;

use std::collections::BTreeMap;

use fastrand::Rng;
use txsched_traces::history::{Command, ConflictGraphTm, History, Property, Shape};

/// From the strongest to the weakest.
const PROPERTIES: [Property; 3] =
    [Property::Opacity, Property::StricterSerializability, Property::StrictSerializability];

fn verdicts(history: &History) -> [bool; 3] {
    PROPERTIES.map(|property| history.check(property).is_ok())
}

/// A small plain history, with some transactions aborted and some unfinished.
fn small_history(seed: u64) -> History {
    let mut rng = Rng::with_seed(!seed);
    let mut shape = Shape::default();
    shape.processes = rng.usize(2..=4);
    shape.variables = rng.usize(2..=4);
    shape.transactions = rng.usize(3..=7);
    shape.accesses = rng.usize(2..=5);
    let source = shape.interleaving(seed);
    let mut history = History::new();
    for statement in &source.statements()[..source.statements().len() - rng.usize(..3)] {
        let aborts = statement.command == Command::Commit && rng.u8(..3) == 0;
        history.push(statement.process, if aborts { Command::Abort } else { statement.command });
    }
    history
}

/// Numbers the writes by line. A read mostly sees the newest committed version, and now and then
/// any that is ever written, be it stale, uncommitted or yet to come.
fn with_versions(plain: &History, seed: u64) -> History {
    let mut rng = Rng::with_seed(seed);
    let mut history = History::new();
    let mut memory = vec![0; plain.variables()];
    let mut buffers = vec![BTreeMap::new(); plain.processes()];
    for statement in plain.statements() {
        let (process, command) = (statement.process, statement.command);
        match command {
            Command::Read(variable) => {
                let writes = plain.statements().iter().filter(|s| s.command == Command::Write(variable));
                let any: Vec<u64> = writes.map(|s| s.line as u64).chain([0]).collect();
                let seen = if rng.u8(..6) == 0 { any[rng.usize(..any.len())] } else { memory[variable] };
                history.push_versioned(process, command, *buffers[process].get(&variable).unwrap_or(&seen));
            }
            Command::Write(variable) => {
                buffers[process].insert(variable, statement.line as u64);
                history.push_versioned(process, command, statement.line as u64);
            }
            _ => {
                for (variable, version) in std::mem::take(&mut buffers[process]) {
                    if command == Command::Commit {
                        memory[variable] = version.max(memory[variable]);
                    }
                }
                history.push(process, command);
            }
        }
    }
    history
}

fn assert_agreement(make: impl Fn(u64) -> History) {
    let mut kinds = BTreeMap::new();
    for seed in 0..5_000 {
        let history = make(seed);
        let expected = PROPERTIES.map(|property| brute_force::holds(&history, property));
        assert_eq!(verdicts(&history), expected, "seed {seed}:\n{history}");
        *kinds.entry(expected).or_insert(0) += 1;
    }
    // Each property implies the next, and the sample tells every two of them apart.
    assert!(kinds.len() == 4 && kinds.values().all(|&count| count >= 20), "{kinds:?}");
}

#[test]
fn agrees_with_brute_force_on_plain_histories() {
    assert_agreement(small_history);
}

#[test]
fn agrees_with_brute_force_on_versioned_histories() {
    assert_agreement(|seed| with_versions(&small_history(seed), seed));
}

#[test]
fn the_conflict_graph_tm_refuses_exactly_the_unsafe_statements() {
    for (fresh, property) in [
        (ConflictGraphTm::for_opacity(), Property::Opacity),
        (ConflictGraphTm::for_strict_serializability(), Property::StrictSerializability),
    ] {
        let mut refusals = 0;
        for seed in 0..1_000 {
            let (mut tm, mut accepted) = (fresh.clone(), History::new());
            for statement in small_history(seed).statements() {
                let mut extended = accepted.clone();
                extended.push(statement.process, statement.command);
                let safe = extended.check(property).is_ok();
                assert_eq!(tm.step(statement.process, statement.command), safe, "{extended}");
                accepted.push(statement.process, if safe { statement.command } else { Command::Abort });
                refusals += usize::from(!safe);
            }
        }
        assert!(refusals > 100, "{refusals}");
    }
}

#[test]
fn generated_histories_are_opaque_and_repeatable() {
    let shape = Shape::default();
    for seed in 0..200 {
        let history = shape.opaque_history(seed);
        assert!(brute_force::holds(&history, Property::Opacity), "{history}");
        assert_eq!(history.transactions(), shape.transactions);
        assert_eq!(history.statements(), shape.opaque_history(seed).statements());
    }
}

#[test]
fn finds_one_anomaly_among_100_000_transactions() {
    let mut shape = Shape::default();
    (shape.processes, shape.variables, shape.transactions) = (4, 16, 100_000);
    let mut tm = ConflictGraphTm::for_opacity();
    let mut history = History::new();
    for statement in shape.interleaving(1).statements() {
        let accepted = tm.step(statement.process, statement.command);
        history.push(statement.process, if accepted { statement.command } else { Command::Abort });
    }
    assert!(history.transactions() >= 100_000);
    assert_eq!(verdicts(&history), [true; 3]);

    for command in [Command::Read(0), Command::Write(0), Command::Commit] {
        history.push(0, command);
        history.push(1, command);
    }
    assert_eq!(history.check(Property::Opacity).unwrap_err().cycle_len(), Some(2));
}

/// Readers see `z`, and then the end of a long chain of updates of `x`. The chain's first link replaces `z` if `stale`.
fn readers_of_a_chain(count: usize, stale: bool, unfair: bool) -> History {
    let (x, z, updater) = (0, 1, count);
    let mut history = History::new();
    if unfair {
        [Command::Write(z), Command::Commit].into_iter().for_each(|command| history.push(updater, command));
    }
    (0..count).for_each(|reader| history.push(reader, Command::Read(z)));
    if stale {
        history.push(updater, Command::Write(z));
    }
    for _ in 0..count {
        [Command::Read(x), Command::Write(x), Command::Commit].into_iter().for_each(|it| history.push(updater, it));
    }
    for reader in 0..count {
        [Command::Read(x), Command::Abort].into_iter().for_each(|command| history.push(reader, command));
    }
    history
}

#[test]
fn many_aborted_readers_of_one_long_chain_are_checked() {
    assert_eq!(verdicts(&readers_of_a_chain(20_000, false, false)), [true; 3]);
    assert_eq!(verdicts(&readers_of_a_chain(20_000, true, true)), [false, true, true]);
    assert_eq!(verdicts(&readers_of_a_chain(20_000, true, false)), [false, false, true]);
}

/// Each reader misses a write of a variable of its own, so the questions fill several sweeps.
#[test]
fn the_one_fair_reader_among_hundreds_is_found() {
    const READERS: usize = 300;
    for fair in [None, Some(0), Some(128), Some(READERS - 1)] {
        let (x, updater, mut history) = (READERS, READERS, History::new());
        for reader in (0..READERS).filter(|&reader| Some(reader) != fair) {
            [Command::Write(reader), Command::Commit].into_iter().for_each(|command| history.push(updater, command));
        }
        (0..READERS).for_each(|reader| history.push(reader, Command::Read(reader)));
        history.push(updater, Command::Begin);
        (0..READERS).for_each(|variable| history.push(updater, Command::Write(variable)));
        [Command::Write(x), Command::Commit].into_iter().for_each(|command| history.push(updater, command));
        (0..READERS).for_each(|reader| history.push(reader, Command::Read(x)));
        assert_eq!(verdicts(&history), [false, fair.is_none(), true], "{fair:?}");
    }
}
