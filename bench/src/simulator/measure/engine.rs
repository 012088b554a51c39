//! Times an engine's operations through the real runtime, without contention.
//!
//! Each cost is the difference between two transactions that differ in that operation alone.

use std::hint::black_box;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use txsched::policy::{Admission, Collision, Context, Policy, ThreadPolicy, Verdict};
use txsched::{Engine, Runtime, TVar};

use super::affinity::Pair;
use super::machine::side_by_side;
use super::{nanos_each, nanos_of_each};
use crate::Rng;
use crate::simulator::costs::{EngineCosts, Span};

const COUNTERS: usize = 256;
const READS: usize = 64;
const WRITES: usize = 8;

/// A transaction, by what it does in this order.
#[derive(Clone, Copy, Default)]
struct Shape {
    restarts: usize,
    reads: usize,
    writes: usize,
    boxed_reads: usize,
    releases: bool,
    boxed_writes: usize,
}

/// Restarts at once, and asks to be called again after so many transactions.
#[derive(Clone, Copy)]
struct Asking(u32);

impl Policy for Asking {
    fn name(&self) -> String {
        "asking".into()
    }

    fn for_thread(&self) -> Box<dyn ThreadPolicy> {
        Box::new(*self)
    }
}

impl ThreadPolicy for Asking {
    fn begin(&mut self, _: &mut Context<'_>) -> Admission {
        Admission::Run(self.0)
    }

    fn abort(&mut self, _: &mut Context<'_>, _: &Collision) -> Verdict {
        Verdict::Restart
    }
}

struct Link<E: Engine>(Option<TVar<Link<E>, E>>);

/// A function that runs one transaction of a given shape.
fn runner<E: Engine>(policy: Asking) -> Box<dyn FnMut(Shape)> {
    let runtime = Runtime::<E>::builder().custom_policy(policy).build().expect("a custom policy needs no parsing");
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
            let mut sum = 0;
            for counter in &counters[..shape.reads] {
                sum += counter.read(tx)?;
            }
            for pick in picks.clone() {
                counters[pick].modify(tx, |count| count + 1)?;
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
    vec![(E::INFO.name.to_owned(), beside_a_busy_core(cpus, || differences(&mut *runner::<E>(Asking(u32::MAX)))))]
}

/// Calls `time` while the other CPU runs transactions on variables of its own. In a simulation other cores are at work
/// too, and two CPUs may share a core or a power budget.
fn beside_a_busy_core(cpus: Pair, time: fn() -> EngineCosts) -> EngineCosts {
    let done = AtomicBool::new(false);
    let keep_busy = || {
        let mut run = runner::<txsched::DefaultEngine>(Asking(u32::MAX));
        while !done.load(Relaxed) {
            run(Shape { reads: READS, writes: WRITES, ..Shape::default() });
        }
    };
    side_by_side(cpus, || (time(), done.store(true, Relaxed)).0, keep_busy).0
}

fn differences(run: &mut dyn FnMut(Shape)) -> EngineCosts {
    let (empty, reads, writes) = (Shape::default(), READS as f64, WRITES as f64);
    let (writer, walker) = (Shape { writes: 1, ..empty }, Shape { boxed_reads: READS, ..empty });
    let shapes = [
        empty,
        Shape { restarts: 1, ..empty },
        Shape { reads: READS, ..empty },
        writer,
        Shape { writes: 1 + WRITES, ..writer },
        Shape { reads: READS, ..writer },
        Shape { boxed_writes: WRITES, ..writer },
        walker,
        Shape { releases: true, ..walker },
    ];
    let [bare, restarted, reading, one_write, writing, validating, boxing, walking, releasing] =
        nanos_of_each(shapes, run);
    let (read, write) = ((reading - bare) / reads, (writing - one_write) / writes);
    let commit = one_write - write - bare;
    EngineCosts {
        transaction_ns: Span::of_nanos(bare.max(1.0)),
        commit_ns: Span::of_nanos(commit),
        abort_ns: Span::of_nanos(restarted - 2.0 * bare),
        read_ns: Span::of_nanos(read),
        validate_ns: Span::of_nanos((validating - one_write) / reads - read),
        write_ns: Span::of_nanos(write),
        boxed_read_ns: Span::of_nanos((walking - bare) / reads),
        boxed_write_ns: Span::of_nanos((boxing - one_write) / writes),
        release_ns: Span::of_nanos((releasing - walking) / reads),
    }
}

/// What the runtime takes to call a policy that does nothing.
pub(super) fn policy_call() -> Span {
    let [seldom, always] = [u32::MAX, 1].map(|credit| {
        let mut run = runner::<txsched::DefaultEngine>(Asking(credit));
        nanos_each(|| run(Shape::default()))
    });
    // Once before the transaction, and once after it.
    Span::of_nanos((always - seldom) / 2.0)
}
