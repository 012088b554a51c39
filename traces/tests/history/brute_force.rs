//! The properties, straight from their definitions: try every serial order.

use std::collections::BTreeMap;

use txsched_traces::history::{Command, History, Property};

#[derive(Default)]
struct Transaction {
    begin: usize,
    end: usize,
    committed: bool,
    /// Variable and version, in order.
    reads: Vec<(usize, u64)>,
    writes: BTreeMap<usize, u64>,
}

/// In a plain history, a version is the line of the commit that made it.
fn split(history: &History) -> Vec<Transaction> {
    let mut open = BTreeMap::new();
    let mut finished = Vec::new();
    let mut memory = vec![0; history.variables()];
    for statement in history.statements() {
        let (begin, end) = (statement.line, usize::MAX);
        let fresh = Transaction { begin, end, ..Transaction::default() };
        let mut transaction = open.remove(&statement.process).unwrap_or(fresh);
        match statement.command {
            Command::Read(variable) if !transaction.writes.contains_key(&variable) => {
                transaction.reads.push((variable, statement.version.unwrap_or(memory[variable])));
            }
            Command::Write(variable) => {
                transaction.writes.insert(variable, statement.version.unwrap_or(0));
            }
            Command::Commit => {
                transaction.committed = true;
                for (&variable, version) in &mut transaction.writes {
                    if !history.is_versioned() {
                        *version = statement.line as u64;
                    }
                    memory[variable] = *version;
                }
            }
            _ => {}
        }
        if statement.command.is_finishing() {
            transaction.end = statement.line;
            finished.push(transaction);
        } else {
            open.insert(statement.process, transaction);
        }
    }
    finished.extend(open.into_values());
    finished.iter_mut().filter(|t| !t.committed).for_each(|t| t.writes.clear());
    finished
}

/// Whether the transactions can run one by one from `memory`, each seeing what it saw.
fn runs_serially(left: &[&Transaction], memory: &[u64]) -> bool {
    left.is_empty()
        || left.iter().enumerate().any(|(index, next)| {
            let legal = left.iter().all(|other| other.end >= next.begin)
                && next.reads.iter().all(|&(variable, version)| memory[variable] == version)
                && next.writes.iter().all(|(&variable, &version)| memory[variable] < version);
            let (mut left, mut memory) = (left.to_vec(), memory.to_vec());
            left.remove(index);
            next.writes.iter().for_each(|(&variable, &version)| memory[variable] = version);
            legal && runs_serially(&left, &memory)
        })
}

/// The reflexive and transitive closure of a relation.
fn closure(count: usize, related: impl Fn(usize, usize) -> bool) -> Vec<Vec<bool>> {
    let row = |i| (0..count).map(|j| i == j || related(i, j)).collect();
    let mut matrix: Vec<Vec<bool>> = (0..count).map(row).collect();
    for k in 0..count {
        for i in 0..count {
            for j in 0..count {
                matrix[i][j] |= matrix[i][k] && matrix[k][j];
            }
        }
    }
    matrix
}

fn aborted_snapshots_hold(all: &[Transaction]) -> bool {
    let writer =
        |&(variable, version): &(usize, u64)| all.iter().position(|t| t.writes.get(&variable) == Some(&version));
    let reads_from = |i: usize, j| all[i].reads.iter().any(|read| writer(read) == Some(j));
    let by_reads = closure(all.len(), reads_from);
    let depends = closure(all.len(), |i, j| all[j].committed && (reads_from(i, j) || all[j].end < all[i].begin));
    all.iter().enumerate().filter(|(_, t)| !t.committed).all(|(i, t)| {
        let committed_data = t.reads.iter().all(|read| read.1 == 0 || writer(read).is_some());
        let consistent = t.reads.iter().all(|(variable, version)| {
            (0..all.len()).all(|k| !depends[i][k] || all[k].writes.get(variable) <= Some(version))
        });
        let writers: Vec<usize> = t.reads.iter().filter_map(writer).collect();
        let unfair = writers
            .iter()
            .enumerate()
            .any(|(index, &j)| all[j].end > t.begin && writers[..index].iter().any(|&k| !by_reads[j][k]));
        committed_data && (consistent || unfair)
    })
}

pub fn holds(history: &History, property: Property) -> bool {
    let all = split(history);
    let ordered: Vec<_> = all.iter().filter(|t| t.committed || property == Property::Opacity).collect();
    runs_serially(&ordered, &vec![0; history.variables()])
        && (property != Property::StricterSerializability || aborted_snapshots_hold(&all))
}
