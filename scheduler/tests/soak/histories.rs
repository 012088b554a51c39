//! Records real threads that use the default engine through a runtime, and has the history checker judge them.

use std::time::Instant;

use fastrand::Rng;
use txsched::{Runtime, Stats, TArray, TVar, Tx, TxResult};
use txsched_traces::history::{ProcessLog, Property, Recorder};

use crate::support::guarded;
use crate::support::insistent::Insistent;
use crate::{FEW_THREADS, in_bursts, nap, with_each_fence};

/// Two of each kind.
const VARIABLES: usize = 6;
/// The low bits of a version tell the attempt that wrote it. The high bits count the variable's writes.
const TAG_BITS: u32 = 32;
/// A run goes on until it has this many of the aborts that it is about.
const ABORTS: u64 = 300;

struct Memory {
    inline: [TVar<u64>; 2],
    boxed: [TVar<Box<u64>>; 2],
    array: TArray<u64>,
}

impl Memory {
    fn read(&self, tx: &mut Tx<'_>, variable: usize) -> TxResult<u64> {
        match variable {
            0..2 => self.inline[variable].read(tx),
            2..4 => self.boxed[variable - 2].read_ref(tx).map(|version| **version),
            _ => self.array.read(tx, variable - 4),
        }
    }

    fn write(&self, tx: &mut Tx<'_>, variable: usize, version: u64) -> TxResult<()> {
        match variable {
            0..2 => self.inline[variable].write(tx, version),
            2..4 => self.boxed[variable - 2].write(tx, Box::new(version)),
            _ => self.array.write(tx, variable - 4, version),
        }
    }

    /// A load is recorded as a transaction of one read.
    fn load(&self, log: &mut ProcessLog<'_>, variable: usize) {
        log.begin();
        log.read(variable, if variable < 2 { self.inline[variable].load() } else { *self.boxed[variable - 2].load() });
        log.commit();
    }

    fn body(&self, tx: &mut Tx<'_>, log: &mut ProcessLog<'_>, rng: &mut Rng, tag: u64) -> TxResult<()> {
        for _ in 0..rng.usize(1..=6) {
            let variable = rng.usize(..VARIABLES);
            let seen = self.read(tx, variable)?;
            log.read(variable, seen);
            let version = ((seen >> TAG_BITS) + 1) << TAG_BITS | tag;
            match rng.u8(..16) {
                0..6 => self.write(tx, variable, version).map(|()| log.write(variable, version))?,
                // Whoever sees this write has read a version that nobody commits.
                6 => _ = tx.nested(|tx| self.write(tx, variable, version).map(Err::<(), _>))?,
                // So that attempts overlap on a machine that is too busy to run two threads at once.
                7 if rng.u8(..16) == 0 => nap(),
                _ => {}
            }
        }
        Ok(())
    }
}

/// An attempt is recorded from the start of its body, which is stricter than from its own start.
fn check(policy: Insistent, aborts: fn(&Stats) -> u64) {
    let runtime = Runtime::builder().custom_policy(policy).max_attempts(4).build().unwrap();
    let memory = Memory { inline: Default::default(), boxed: Default::default(), array: TArray::new(2, 0) };
    let (recorder, start) = (Recorder::new(), Instant::now());
    let work = |thread: usize| {
        let (mut log, mut tags) = (recorder.process(), (thread as u64..).step_by(FEW_THREADS));
        in_bursts(thread as u64, &|| aborts(&runtime.stats()) >= ABORTS, &mut |rng| {
            if rng.u8(..16) == 0 {
                return memory.load(&mut log, rng.usize(..4));
            }
            let (cancels, mut is_first) = (rng.u8(..8) == 0, true);
            let ending = runtime.try_atomically(|tx| {
                if !std::mem::take(&mut is_first) {
                    log.abort();
                }
                log.begin();
                memory.body(tx, &mut log, rng, tags.next().unwrap()).map(|()| if cancels { Err(()) } else { Ok(()) })
            });
            if ending.is_ok() { log.commit() } else { log.abort() }
        });
        log
    };
    let logs = std::thread::scope(|scope| {
        let threads: [_; FEW_THREADS] = std::array::from_fn(|thread| scope.spawn(move || work(thread)));
        threads.map(|thread| thread.join().unwrap())
    });
    let (stats, rate) = (runtime.stats(), aborts(&runtime.stats()) as f64 / start.elapsed().as_secs_f64());
    println!(
        "{}: {} commits, {} such aborts, {rate:.0} a second",
        runtime.policy_name(),
        stats.commits,
        aborts(&stats)
    );
    if let Err(violation) = recorder.merge(logs).check(Property::Opacity) {
        panic!("{violation}");
    }
}

#[test]
fn opaque_while_the_solo_path_is_revoked() {
    with_each_fence(|| check(Insistent::SOLO, |stats| stats.revocations));
}

#[test]
fn opaque_while_locking_at_commit() {
    guarded(|| check(Insistent::PARALLEL, |stats| stats.aborts));
}
