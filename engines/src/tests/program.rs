//! Small transactions written as text, and a search for a serial order that explains what they saw.
//!
//! A transaction is a row of operations on the variables `x`, `y` and `z`: `rx` reads, `wx` writes, `ux` does both and
//! `fx` releases. `i` makes it irrevocable, `l` makes its read set long, and `a` aborts it. Otherwise it ends by
//! committing, once.

use std::sync::atomic::AtomicUsize as Clock;
use std::sync::atomic::Ordering::Relaxed;

use crate::algorithm::{Conflict, Word};
use crate::cause::Cause;
use crate::drive::{Process, Variable};
use crate::engine::{Engine, Safety};
use crate::parts::incremental::SHORT;
use crate::sync::atomic::AtomicBool;

const VARIABLES: usize = 3;
type State = [Word; VARIABLES];

/// What the transactions of one run share.
pub struct Memory<E: Engine> {
    /// In the order of their addresses, so that the run does not depend on the allocator.
    variables: Vec<Variable<E>>,
    padding: Variable<E>,
    /// For each transaction, a stand-in for what its values point to: it is set before the first write, without order.
    prepared: Vec<AtomicBool>,
    /// These two are plain atomics, at which nothing is preempted and which order nothing in `loom`.
    time: Clock,
    irrevocable: Clock,
}

/// What one transaction did. It writes its own number, from 1.
#[derive(Debug, Default)]
pub struct Record {
    id: Word,
    /// Of variables that it had not written.
    reads: Vec<(usize, Word)>,
    writes: [bool; VARIABLES],
    pub committed: bool,
    pub irrevocable: bool,
    began: usize,
    ended: usize,
}

/// Whether `E` lets nothing stop an irrevocable transaction, and admits one at a time by itself.
pub fn seizes<E: Engine>() -> bool {
    matches!(E::INFO.name, "acas" | "trylock")
}

/// Runs `operation`, and once more if that gets an opponent out of the way.
fn insist<E: Engine, R>(
    process: &mut Process<E>,
    mut operation: impl FnMut(&mut Process<E>) -> Result<R, Conflict>,
) -> Result<R, Conflict> {
    match operation(process) {
        Err(conflict) if conflict.cause.is_transient() && process.abort_opponent() => operation(process),
        result => result,
    }
}

impl<E: Engine> Memory<E> {
    pub fn new(transactions: usize) -> Self {
        let mut variables: Vec<_> = (0..VARIABLES).map(|_| Variable::new(0)).collect();
        variables.sort_by_key(Variable::address);
        let prepared = (0..=transactions).map(|id| AtomicBool::new(id == 0)).collect();
        Self { variables, padding: Variable::new(0), prepared, time: Clock::new(0), irrevocable: Clock::new(0) }
    }

    pub fn run(&self, process: &mut Process<E>, id: usize, text: &str) -> Record {
        let mut record = Record { id: id as Word, began: self.time.fetch_add(1, Relaxed), ..Record::default() };
        let body = text.split(' ').try_for_each(|operation| self.perform(process, &mut record, operation));
        self.irrevocable.fetch_sub(record.irrevocable.into(), Relaxed);
        let result = body.and_then(|()| insist(process, Process::commit));
        process.abort();
        if let Err(Conflict { cause, .. }) = result {
            let allowed = cause == Cause::Explicit || cause.is_transient() && !seizes::<E>();
            assert!(allowed || !record.irrevocable, "{cause} while irrevocable");
        }
        Record { committed: result.is_ok(), ended: self.time.fetch_add(1, Relaxed), ..record }
    }

    fn perform(&self, process: &mut Process<E>, record: &mut Record, operation: &str) -> Result<(), Conflict> {
        let (kind, index) = match *operation.as_bytes() {
            [b'a'] => return Err(Conflict::bare(Cause::Explicit)),
            [b'l'] => return (0..=SHORT).try_for_each(|_| process.read(&self.padding).map(drop)),
            [b'i'] if !E::INFO.concurrent_irrevocable || record.irrevocable => return Ok(()),
            [b'i'] => {
                process.become_irrevocable()?;
                record.irrevocable = true;
                let others = self.irrevocable.fetch_add(1, Relaxed);
                assert!(others == 0 || !seizes::<E>(), "two are irrevocable at once");
                return Ok(());
            }
            [kind, name] => (kind, usize::from(name - b'x')),
            _ => panic!("no such operation: {operation}"),
        };
        let (var, id) = (&self.variables[index], record.id);
        if matches!(kind, b'w' | b'u') && record.writes == [false; _] {
            self.prepared[id as usize].store(true, Relaxed);
        }
        let seen = match kind {
            b'r' => Some(insist(process, |process| process.read(var))?),
            b'u' => Some(insist(process, |process| process.update(var, |_| id))?),
            b'w' => insist(process, |process| process.write(var, id)).map(|()| None)?,
            _ => {
                process.release(var);
                None
            }
        };
        match seen {
            Some(value) if record.writes[index] => assert_eq!(value, id, "a transaction lost its own write"),
            Some(value) => {
                assert!(self.prepared[value as usize].load(Relaxed), "a value arrived before what it points to");
                record.reads.push((index, value));
            }
            None => {}
        }
        record.writes[index] |= matches!(kind, b'w' | b'u');
        Ok(())
    }

    /// Whether some serial order gives the reads of `records` and the present values. All of them have finished.
    pub fn explains(&self, auditor: &mut Process<E>, records: &[Record], real_time: bool) -> bool {
        let last = std::array::from_fn(|index| auditor.read(&self.variables[index]).expect("nobody else is live"));
        auditor.commit().expect("nobody else is live");
        let counted = records.iter().filter(|record| record.committed || E::INFO.safety == Safety::Opacity);
        serializes(&counted.collect::<Vec<_>>(), [0; _], last, real_time)
    }
}

fn serializes(records: &[&Record], state: State, last: State, real_time: bool) -> bool {
    if records.is_empty() {
        return state == last;
    }
    records.iter().any(|first| {
        let rest: Vec<_> = records.iter().copied().filter(|other| other.id != first.id).collect();
        let next = std::array::from_fn(|at| if first.committed && first.writes[at] { first.id } else { state[at] });
        first.reads.iter().all(|&(index, value)| state[index] == value)
            && !(real_time && rest.iter().any(|other| other.ended < first.began))
            && serializes(&rest, next, last, real_time)
    })
}
