//! Splits a history into transactions, and finds the write that each read saw.
//!
//! Both kinds of history end up alike: a plain one has a commit's position for the version of its
//! writes. Positions are indices into the history's statements.

use rustc_hash::FxHashMap;

use super::{Command, History};

/// The position at which an unfinished transaction ends.
pub(super) const NEVER: usize = usize::MAX;

pub(super) struct Transaction {
    pub process: usize,
    pub begin: usize,
    pub end: usize,
    pub committed: bool,
    /// The global reads: those of variables that the transaction has not written.
    pub reads: Vec<Read>,
    /// What it committed: a variable and a version number for each.
    pub writes: Vec<(usize, u64)>,
    /// The position of a read that missed the transaction's own write, and of that write.
    pub missed_write: Option<(usize, usize)>,
}

#[derive(Clone, Copy)]
pub(super) struct Read {
    pub position: usize,
    pub variable: usize,
    pub version: u64,
}

/// A committed write.
#[derive(Clone, Copy)]
pub(super) struct Version {
    pub number: u64,
    pub writer: usize,
}

pub(super) struct Transactions {
    /// In the order in which they began.
    pub all: Vec<Transaction>,
    /// For each variable, its committed versions in order, without the initial one.
    pub versions: Vec<Vec<Version>>,
}

/// An unfinished transaction, with the position of its last write to each variable.
type Open = (usize, FxHashMap<usize, usize>);

impl Transactions {
    pub fn of(history: &History) -> Self {
        let mut this = Self { all: Vec::new(), versions: vec![Vec::new(); history.variables()] };
        let mut open: Vec<Option<Open>> = vec![None; history.processes()];
        let version_at = |position: usize| history.statements[position].version;
        for (position, statement) in history.statements.iter().enumerate() {
            let (id, written) = open[statement.process].get_or_insert_with(|| {
                this.all.push(Transaction::new(statement.process, position));
                (this.all.len() - 1, FxHashMap::default())
            });
            let transaction = &mut this.all[*id];
            match statement.command {
                Command::Begin | Command::Abort => {}
                Command::Read(variable) => match written.get(&variable) {
                    Some(&write) if version_at(write) == statement.version => {}
                    Some(&write) => transaction.missed_write = Some((position, write)),
                    None => {
                        let latest = this.versions[variable].last().map_or(0, |last| last.number);
                        let version = statement.version.unwrap_or(latest);
                        transaction.reads.push(Read { position, variable, version });
                    }
                },
                Command::Write(variable) => {
                    written.insert(variable, position);
                }
                Command::Commit => {
                    transaction.committed = true;
                    for (&variable, &write) in written.iter() {
                        let number = version_at(write).unwrap_or(position as u64 + 1);
                        transaction.writes.push((variable, number));
                        this.versions[variable].push(Version { number, writer: *id });
                    }
                }
            }
            if statement.command.is_finishing() {
                transaction.end = position;
                open[statement.process] = None;
            }
        }
        for versions in &mut this.versions {
            versions.sort_by_key(|version| version.number);
        }
        this
    }

    /// The index of the first version that is newer than the one read.
    pub fn next_index(&self, read: &Read) -> usize {
        self.versions[read.variable].partition_point(|version| version.number <= read.version)
    }

    /// The committed transaction that wrote the version read.
    pub fn writer(&self, read: &Read) -> Option<usize> {
        let version = self.versions[read.variable][self.next_index(read).checked_sub(1)?];
        (version.number == read.version).then_some(version.writer)
    }

    /// The committed transaction that replaced the version read.
    pub fn overwriter(&self, read: &Read) -> Option<usize> {
        Some(self.versions[read.variable].get(self.next_index(read))?.writer)
    }

    /// The transactions that `id` read from.
    pub fn sources(&self, id: usize) -> impl Iterator<Item = usize> {
        self.all[id].reads.iter().filter_map(|read| self.writer(read))
    }
}

impl Transaction {
    fn new(process: usize, begin: usize) -> Self {
        Self { process, begin, end: NEVER, committed: false, reads: Vec::new(), writes: Vec::new(), missed_write: None }
    }
}
