//! Times an engine's operations through the real runtime, without contention.
//!
//! Each cost is the difference between two transactions that differ in that operation alone.

use std::hint::black_box;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Barrier};
use std::time::{Duration, Instant};

use txsched::policy::{self, Admission, Collision, Context, Policy, ThreadPolicy, Verdict};
use txsched::{Engine, Runtime, TVar};
use txsched_engines::algorithm::Algorithm;
use txsched_engines::drive::Process;
use txsched_engines::sync::Padded;

use super::affinity::Pair;
use super::machine::side_by_side;
use super::{nanos, nanos_each, nanos_of_each};
use crate::Rng;
use crate::simulator::costs::{EARLY_READS, EngineCosts, Path, Span};

const COUNTERS: usize = 256;
const READS: usize = 64;
const EARLY: usize = EARLY_READS as usize;
const WRITES: usize = 8;

/// A transaction, by what it does in this order.
#[derive(Clone, Copy, Default)]
struct Shape {
    restarts: usize,
    writes: usize,
    reads: usize,
    boxed_reads: usize,
    releases: bool,
    boxed_writes: usize,
}

/// Restarts at once, and asks to be called again after so many transactions.
#[derive(Clone, Copy)]
struct Asking {
    after: u32,
    locks_at_commit: bool,
}

const SELDOM: Asking = Asking { after: u32::MAX, locks_at_commit: false };

impl Policy for Asking {
    fn name(&self) -> String {
        "asking".into()
    }

    fn for_thread(&self) -> Box<dyn ThreadPolicy> {
        Box::new(*self)
    }

    fn locks_at_commit(&self) -> bool {
        self.locks_at_commit
    }
}

impl ThreadPolicy for Asking {
    fn begin(&mut self, _: &mut Context<'_>) -> Admission {
        Admission::Run(self.after)
    }

    fn abort(&mut self, _: &mut Context<'_>, _: &Collision) -> Verdict {
        Verdict::Restart
    }
}

struct Link<E: Engine>(Option<TVar<Link<E>, E>>);

fn runtime<E: Engine>(policy: impl Policy) -> Runtime<E> {
    Runtime::<E>::builder().custom_policy(policy).build().expect("a custom policy needs no parsing")
}

/// A function that runs one transaction of a given shape.
fn runner<E: Engine>(policy: impl Policy) -> Box<dyn FnMut(Shape)> {
    let runtime = runtime::<E>(policy);
    let counters = Vec::from_iter((0..COUNTERS).map(|_| TVar::<u64, E>::with_engine(0)));
    let list = (0..=READS).fold(Link::<E>(None), |rest, _| Link(Some(TVar::with_engine(rest))));
    let shared = Arc::new(());
    let boxes = Vec::from_iter((0..WRITES).map(|_| TVar::<_, E>::with_engine(shared.clone())));
    let mut rng = Rng::new(1);
    Box::new(move |shape| {
        let (mut restarts, picks) = (0..shape.restarts, rng.picks(shape.writes, READS..COUNTERS));
        black_box(runtime.atomically(|tx| {
            if restarts.next().is_some() {
                return tx.restart();
            }
            for pick in picks.clone() {
                counters[pick].modify(tx, |count| count + 1)?;
            }
            let mut sum = 0;
            for counter in &counters[..shape.reads] {
                sum += counter.read(tx)?;
            }
            let mut link = &list;
            for _ in 0..shape.boxed_reads {
                let Some(var) = &link.0 else { break };
                link = var.read_ref(tx)?;
                if shape.releases {
                    tx.release(var);
                }
            }
            for var in &boxes[..shape.boxed_writes] {
                var.write(tx, shared.clone())?;
            }
            Ok(sum)
        }));
    })
}

/// The engine's entries in a cost file.
pub(super) fn operations<E: Engine>(cpus: Pair) -> Vec<(String, EngineCosts)> {
    let (name, time) = (E::INFO.name, |policy| beside_a_busy_core(cpus, move || costs::<E>(&mut *runner::<E>(policy))));
    let mut entries = vec![(name.to_owned(), time(SELDOM))];
    if E::Algorithm::IN_PLACE {
        entries.push((Path::Commit.key(name), time(Asking { locks_at_commit: true, ..SELDOM })));
        let (watched, visitor) = (watched_write::<E>(cpus), visitor::<E>());
        entries.iter_mut().for_each(|(_, costs)| (costs.watched_write_ns, costs.visitor_ns) = (watched, visitor));
        // Only `auto` asks for the solo path, and no other thread may run transactions meanwhile.
        let alone = || differences(&mut *runner::<E>(policy::parse("auto").expect("it is built in")));
        entries.push((Path::Solo.key(name), side_by_side(cpus, alone, || ()).0));
    }
    entries
}

/// Calls `time` while the other CPU runs transactions on variables of its own. In a simulation other cores are at work
/// too, and two CPUs may share a core or a power budget.
fn beside_a_busy_core(cpus: Pair, time: impl FnOnce() -> EngineCosts + Send) -> EngineCosts {
    let done = AtomicBool::new(false);
    side_by_side(cpus, || (time(), done.store(true, Relaxed)).0, || keep_busy(&done)).0
}

const MIDDLING: Shape =
    Shape { restarts: 0, writes: WRITES, reads: READS, boxed_reads: 0, releases: false, boxed_writes: 0 };

/// Runs transactions on variables of its own until it is `done`.
pub(in crate::simulator) fn keep_busy(done: &AtomicBool) {
    let mut run = runner::<txsched::DefaultEngine>(SELDOM);
    while !done.load(Relaxed) {
        run(MIDDLING);
    }
}

/// The time of such a transaction while both CPUs run them. It takes a few milliseconds.
pub(super) fn busy_transaction(cpus: Pair) -> f64 {
    const CALLS: u32 = if cfg!(debug_assertions) { 20 } else { 4000 };
    let time = || {
        let (mut run, start) = (runner::<txsched::DefaultEngine>(SELDOM), Instant::now());
        (0..CALLS).for_each(|_| run(MIDDLING));
        nanos(start.elapsed()) / f64::from(CALLS)
    };
    let (first, second) = side_by_side(cpus, time, time);
    first.midpoint(second)
}

/// What it adds to a write of a value with a destructor that another thread, which has read the variable before, is in
/// an attempt. The old value then has to be put aside.
fn watched_write<E: Engine>(cpus: Pair) -> Span {
    let runtime = runtime::<E>(SELDOM);
    let [watched, unseen, next] = [(); 3].map(|()| Padded(TVar::<_, E>::with_engine(Link(None))));
    let (counters, done) = (Vec::from_iter((0..READS).map(|_| TVar::<u64, E>::with_engine(0))), AtomicBool::new(false));
    let write = |var: &TVar<Link<E>, E>| runtime.atomically(|tx| var.write(tx, Link(Some(next.0.clone()))));
    let watch = || {
        runtime.atomically(|tx| watched.read_ref(tx).map(drop));
        while !done.load(Relaxed) {
            runtime.atomically(|tx| counters.iter().try_for_each(|counter| counter.read(tx).map(drop)));
        }
    };
    let time = || (nanos_of_each([&watched.0, &unseen.0], write), done.store(true, Relaxed)).0;
    let [with, without] = side_by_side(cpus, time, watch).0;
    Span::of_nanos(with - without)
}

/// What each thread that has read a variable adds to a later write of an allocated value, if it was preempted in an attempt.
fn visitor<E: Engine>() -> Span {
    const VISITORS: usize = 12;
    let runtime = runtime::<E>(SELDOM);
    let [visited, unseen, next] = [(); 3].map(|()| Padded(TVar::<_, E>::with_engine(Link(None))));
    let write = |var: &TVar<Link<E>, E>| runtime.atomically(|tx| var.write(tx, Link(Some(next.0.clone()))));
    let barrier = Barrier::new(VISITORS + 1);
    let visit = || {
        runtime.atomically(|tx| visited.read_ref(tx).map(drop));
        // It accesses nothing, and so runs once.
        runtime.atomically(|_| Ok([barrier.wait(), barrier.wait()]));
    };
    let [with, without] = std::thread::scope(|scope| {
        (0..VISITORS).for_each(|_| _ = scope.spawn(visit));
        barrier.wait();
        (nanos_of_each([&visited.0, &unseen.0], write), barrier.wait()).0
    });
    Span::of_nanos((with - without) / VISITORS as f64)
}

fn costs<E: Engine>(run: &mut dyn FnMut(Shape)) -> EngineCosts {
    let mut costs = differences(run);
    let shapes = [Shape { writes: WRITES, ..Shape::default() }, Shape { boxed_writes: WRITES, ..Shape::default() }];
    let plain = nanos_of_each(shapes, &mut *run);
    [costs.stalled_write_ns, costs.stalled_boxed_write_ns] = [0, 1]
        .map(|kind| Span::of_nanos((while_stalled::<E>(&mut || run(shapes[kind])) - plain[kind]) / WRITES as f64));
    costs
}

/// The time of one call while some attempt is always a time slice or two old, as that of a preempted thread is. It
/// includes freeing what such an attempt has held back.
fn while_stalled<E: Engine>(call: &mut dyn FnMut()) -> f64 {
    const SLICE: Duration = Duration::from_millis(4);
    /// The first slices only let the heap grow.
    const SLICES: [usize; 2] = [3, 3];
    let mut preempted = [0, 1].map(|seed| Process::<E>::new(&Default::default(), seed).expect("two more threads fit"));
    let mut slice = |number: usize| {
        preempted[number % 2].abort();
        preempted[number % 2].begin();
        let (start, mut calls) = (Instant::now(), 0.0);
        while start.elapsed() < SLICE {
            (0..16).for_each(|_| call());
            calls += 16.0;
        }
        [nanos(start.elapsed()), calls]
    };
    let timed = Vec::from_iter((0..SLICES[0] + SLICES[1]).map(&mut slice));
    let [time, calls] = [0, 1].map(|part| timed[SLICES[0]..].iter().map(|slice| slice[part]).sum::<f64>());
    drop(preempted);
    txsched::reclaim();
    time / calls
}

fn differences(run: &mut dyn FnMut(Shape)) -> EngineCosts {
    let (empty, reads, early, writes) = (Shape::default(), READS as f64, EARLY as f64, WRITES as f64);
    let (writer, walker) = (Shape { writes: 1, ..empty }, Shape { boxed_reads: READS, ..empty });
    let shapes = [
        empty,
        Shape { restarts: 1, ..empty },
        Shape { reads: EARLY, ..empty },
        Shape { reads: READS / 4, ..empty },
        Shape { reads: READS, ..empty },
        writer,
        Shape { writes: 1 + WRITES, ..writer },
        Shape { reads: READS, ..writer },
        Shape { boxed_writes: WRITES, ..writer },
        walker,
        Shape { releases: true, ..walker },
    ];
    let [bare, restarted, starting, going_on, reading, one_write, writing, validating, boxing, walking, releasing] =
        nanos_of_each(shapes, run);
    let (read, write) = ((reading - going_on) / (reads * 0.75), (writing - one_write) / writes);
    // What the first reads take beyond that goes to looking at those before them.
    let revalidating = (starting - bare - early * read).max(0.0);
    let (revalidate, boxed_read) =
        (revalidating / (early * (early - 1.0) / 2.0), (walking - bare - revalidating) / reads);
    EngineCosts {
        transaction_ns: Span::of_nanos(bare.max(1.0)),
        commit_ns: Span::of_nanos(one_write - write - bare),
        abort_ns: Span::of_nanos(restarted - 2.0 * bare),
        read_ns: Span::of_nanos(read),
        validate_ns: Span::of_nanos((validating - one_write - (reading - bare)) / reads),
        write_ns: Span::of_nanos(write),
        boxed_read_ns: Span::of_nanos(boxed_read),
        boxed_write_ns: Span::of_nanos((boxing - one_write) / writes),
        release_ns: Span::of_nanos((releasing - bare) / reads - boxed_read - revalidate),
        revalidate_ns: Span::of_nanos(revalidate),
        stalled_write_ns: Span::default(),
        stalled_boxed_write_ns: Span::default(),
        watched_write_ns: Span::default(),
        visitor_ns: Span::default(),
    }
}

/// What the runtime takes to call a policy that does nothing.
pub(super) fn policy_call() -> Span {
    let [seldom, always] = [u32::MAX, 1].map(|credit| {
        let mut run = runner::<txsched::DefaultEngine>(Asking { after: credit, ..SELDOM });
        nanos_each(|| run(Shape::default()))
    });
    // Once before the transaction, and once after it.
    Span::of_nanos((always - seldom) / 2.0)
}
