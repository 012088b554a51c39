//! The soak's workload: transfers between accounts, which end in every possible way.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};
use std::sync::{Arc, Mutex};
use std::thread::yield_now;
use std::time::{Duration, Instant};

use fastrand::Rng;
use txsched::engines::Safety;
use txsched::policy::Policy;
use txsched::{DefaultEngine, Engine, Runtime, Stats, TVar, Tx, TxResult};

use crate::accounts::{self, Accounts, Alive, DROPS_PANIC};
use crate::support::{Body, Run, fail};
use crate::{ALWAYS_PARALLEL, ALWAYS_SOLO, nap};

const PERMITS: u32 = 2;

/// A workload on some engine.
pub trait Soak: Sync {
    /// Runs a transaction or two, chosen at random.
    fn step(&self, rng: &mut Rng);

    /// How many solo attempts other threads have revoked so far.
    fn revocations(&self) -> u64;

    /// Panics if an update or a value has been lost.
    fn verify(self: Box<Self>) -> Stats;
}

#[derive(Clone, Copy)]
struct Transfer {
    from: usize,
    to: usize,
    amount: i64,
}

struct Books<E: Engine> {
    accounts: Accounts<E>,
    alive: Alive,
}

impl<E: Engine> Books<E> {
    fn add(&self, tx: &mut Tx<'_, E>, account: usize, amount: i64) -> TxResult<()> {
        self.accounts[account].add(tx, amount, &self.alive)
    }

    fn transfer(&self, tx: &mut Tx<'_, E>, Transfer { from, to, amount }: Transfer) -> TxResult<()> {
        self.add(tx, from, -amount).and_then(|()| self.add(tx, to, amount))
    }
}

pub struct Bank<E: Engine> {
    runtime: Runtime<E>,
    /// Whether nobody waits for a body, so that one may wait for a thread that runs transactions.
    bodies_may_block: bool,
    books: Arc<Books<E>>,
    permits: TVar<u32, E>,
    lock: Mutex<()>,
    /// What each account should hold, kept without transactions.
    expected: Vec<AtomicI64>,
    /// Hooks and irrevocable sections that should have run, and those that have.
    effects_due: AtomicU64,
    effects: Arc<AtomicU64>,
    /// The revocations in transactions that end their own lease.
    own_revocations: AtomicU64,
}

impl<E: Engine> Bank<E> {
    pub fn new(policy: Arc<dyn Policy>) -> Self {
        let (alive, lock, effects_due, effects, own_revocations) = Default::default();
        let bodies_may_block = E::INFO.name == DefaultEngine::INFO.name
            && ["auto", ALWAYS_SOLO, ALWAYS_PARALLEL].contains(&policy.name().as_str());
        let runtime = Runtime::builder().custom_policy(policy).build().unwrap();
        let (books, permits) = (Arc::new(Books { accounts: accounts::all(&alive), alive }), TVar::with_engine(PERMITS));
        let expected = books.accounts.iter().map(|_| AtomicI64::new(0)).collect();
        Self { runtime, bodies_may_block, books, permits, lock, expected, effects_due, effects, own_revocations }
    }

    /// Runs a body that cannot stay on the solo path.
    fn run_off_solo(&self, body: &mut Body<'_, E, ()>) {
        let before = self.runtime.thread_stats().revocations;
        self.runtime.run(body);
        self.own_revocations.fetch_add(self.runtime.thread_stats().revocations - before, Relaxed);
    }

    fn audit(&self, tx: &mut Tx<'_, E>) -> TxResult<()> {
        let sum = self.books.accounts.iter().map(|account| account.read(tx)).sum::<TxResult<i64>>()?;
        // Without opacity a doomed attempt may see any sum, and its panic has to be taken for a conflict.
        if sum != 0 && E::INFO.safety != Safety::Opacity {
            resume_unwind(Box::new("an audit failed on a state that was current"));
        }
        assert_eq!(sum, 0, "an audit failed");
        Ok(())
    }

    /// Makes the transfer, or fails to, in the way numbered `kind`. True if it has committed.
    fn attempt(&self, kind: u8, transfer: Transfer) -> bool {
        let (runtime, mut first) = (&self.runtime, true);
        let pay = |tx: &mut Tx<'_, E>| self.books.transfer(tx, transfer);
        match kind {
            0 => return runtime.try_run(&mut |tx| pay(tx).map(|()| Err(0))).is_ok(),
            1 => {
                let panic = catch_unwind(AssertUnwindSafe(|| runtime.run::<()>(&mut |tx| pay(tx).map(|()| fail()))));
                assert_eq!(panic.unwrap_err().downcast_ref(), Some(&"planned"));
                return false;
            }
            2 => {
                self.effects_due.fetch_add(1, Relaxed);
                self.run_off_solo(&mut |tx| {
                    self.books.add(tx, transfer.from, -transfer.amount)?;
                    tx.irrevocable()?;
                    self.effects.fetch_add(1, Relaxed);
                    self.books.add(tx, transfer.to, transfer.amount)
                });
            }
            3 => {
                self.effects_due.fetch_add(1, Relaxed);
                runtime.run(&mut |tx| {
                    let pay_with_hook = |tx: &mut Tx<'_, E>| {
                        let effects = self.effects.clone();
                        tx.on_commit(move || _ = effects.fetch_add(1, Relaxed));
                        pay(tx)
                    };
                    tx.or_else(|tx| pay_with_hook(tx).and_then(|()| tx.retry()), pay_with_hook)
                });
            }
            4 => {
                runtime.run(&mut |tx| match self.permits.read(tx)? {
                    0 => tx.retry(),
                    left => self.permits.write(tx, left - 1).and_then(|()| pay(tx)),
                });
                yield_now();
                runtime.run(&mut |tx| self.permits.modify(tx, |left| left + 1));
            }
            5 => {
                let deadline = Instant::now() + Duration::from_micros(100);
                runtime.run(&mut |tx| pay(tx).and_then(|()| tx.retry_until(deadline)));
            }
            6 => runtime
                .run(&mut |tx| pay(tx).and_then(|()| if std::mem::take(&mut first) { tx.restart() } else { Ok(()) })),
            7 => {
                let books = self.books.clone();
                runtime.submit(move |tx| books.transfer(tx, transfer)).join().unwrap();
            }
            // It loses its core in mid-attempt, so that transactions overlap however few the cores are.
            8 | 9 => runtime.run(&mut |tx| pay(tx).map(|()| _ = std::mem::take(&mut first).then(yield_now))),
            10 | 11 => runtime.run(&mut |tx| self.audit(tx).and_then(|()| pay(tx))),
            12 => {
                runtime.run(&mut |tx| self.audit(tx));
                return false;
            }
            // These wait for a lock in mid-attempt. Where that is allowed, its holder runs transactions meanwhile.
            13 => runtime.run(&mut |tx| pay(tx).map(|()| drop(self.lock.lock()))),
            14 => {
                let _held = self.lock.lock();
                yield_now();
                if !self.bodies_may_block {
                    return false;
                }
                self.books.accounts[transfer.from].inspect();
                runtime.run(&mut |tx| pay(tx));
            }
            15 => {
                let has_committed = Rc::new(Cell::new(false));
                let mut body = |tx: &mut Tx<'_, E>| {
                    let has_committed = has_committed.clone();
                    tx.on_commit(move || has_committed.set(true));
                    pay(tx)
                };
                DROPS_PANIC.set(true);
                let panic = catch_unwind(AssertUnwindSafe(|| runtime.run(&mut body))).err();
                DROPS_PANIC.set(false);
                assert!(panic.is_none_or(|panic| panic.downcast_ref() == Some(&"planned")));
                return has_committed.get();
            }
            16 => {
                self.books.accounts[transfer.from].inspect();
                return false;
            }
            17 if self.bodies_may_block => {
                self.run_off_solo(&mut |tx| pay(tx).map(|()| self.books.accounts[transfer.to].inspect()));
            }
            // It writes each variable again and again, so that values are changed or dropped in mid-attempt.
            18 => runtime.run(&mut |tx| {
                let refund = Transfer { amount: -transfer.amount, ..transfer };
                for step in [transfer, refund, transfer, refund, transfer] {
                    tx.nested(|tx| self.books.transfer(tx, step).map(Ok::<_, ()>))?.unwrap();
                }
                Ok(())
            }),
            19 => runtime.run(&mut |tx| pay(tx).map(|()| _ = std::mem::take(&mut first).then(nap))),
            _ => runtime.run(&mut |tx| pay(tx)),
        }
        true
    }
}

impl<E: Engine> Soak for Bank<E> {
    fn step(&self, rng: &mut Rng) {
        let [from, to] = [(); 2].map(|()| rng.usize(..self.expected.len()));
        let transfer = Transfer { from, to, amount: rng.i64(1..1000) };
        if self.attempt(rng.u8(..36), transfer) {
            self.expected[transfer.from].fetch_sub(transfer.amount, Relaxed);
            self.expected[transfer.to].fetch_add(transfer.amount, Relaxed);
        }
    }

    fn revocations(&self) -> u64 {
        self.runtime.stats().revocations.saturating_sub(self.own_revocations.load(Relaxed))
    }

    fn verify(self: Box<Self>) -> Stats {
        let (policy, alive, stats) = (self.runtime.policy_name(), self.books.alive.clone(), self.runtime.stats());
        for (account, expected) in self.expected.iter().enumerate() {
            let balance = self.runtime.run(&mut |tx| self.books.accounts[account].read(tx));
            assert_eq!(balance, expected.load(Relaxed), "{policy}: an update was lost");
        }
        assert_eq!(self.permits.load(), PERMITS, "{policy}");
        assert_eq!(self.effects.load(Relaxed), self.effects_due.load(Relaxed), "{policy}: effects ran wrongly often");
        assert_eq!(txsched::watched_variables(), 0, "{policy}");
        drop(self);
        txsched::reclaim();
        assert_eq!(alive.load(Relaxed), 0, "{policy}: values were leaked or dropped twice");
        stats
    }
}
