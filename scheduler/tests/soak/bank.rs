//! The soak's workload: transfers between accounts, half of them on the heap, that end in every possible way.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};
use std::thread::yield_now;
use std::time::{Duration, Instant};

use fastrand::Rng;
use txsched::engines::Safety;
use txsched::{Engine, Runtime, Stats, TVar, Tx, TxResult};

use crate::support::{Run, fail};

const ACCOUNTS: usize = 8;
const PERMITS: u32 = 2;

/// A workload on some engine.
pub trait Soak: Sync {
    /// Runs a transaction or two, chosen at random.
    fn step(&self, rng: &mut Rng);

    /// Panics if an update or a value has been lost.
    fn verify(self: Box<Self>) -> Stats;
}

/// A balance on the heap, which counts its kind and can tell if it has been freed.
struct Balance {
    copies: Vec<i64>,
    alive: Arc<AtomicI64>,
}

impl Balance {
    fn new(amount: i64, alive: &Arc<AtomicI64>) -> Self {
        alive.fetch_add(1, Relaxed);
        Self { copies: vec![amount; 8], alive: alive.clone() }
    }

    fn amount(&self) -> i64 {
        assert_eq!(self.copies, [self.copies[0]; 8]);
        self.copies[0]
    }
}

impl Drop for Balance {
    fn drop(&mut self) {
        self.alive.fetch_sub(1, Relaxed);
    }
}

struct Accounts<E: Engine> {
    inline: [TVar<i64, E>; ACCOUNTS / 2],
    /// Each write replaces the inner variable too, so that variables are made and dropped all the time.
    boxed: [TVar<TVar<Balance, E>, E>; ACCOUNTS / 2],
    alive: Arc<AtomicI64>,
}

#[derive(Clone, Copy)]
struct Transfer {
    from: usize,
    to: usize,
    amount: i64,
}

impl<E: Engine> Accounts<E> {
    fn read(&self, tx: &mut Tx<'_, E>, account: usize) -> TxResult<i64> {
        match account.checked_sub(ACCOUNTS / 2) {
            None => self.inline[account].read(tx),
            Some(index) => self.boxed[index].read_ref(tx)?.read_ref(tx).map(Balance::amount),
        }
    }

    fn add(&self, tx: &mut Tx<'_, E>, account: usize, amount: i64) -> TxResult<()> {
        let Some(index) = account.checked_sub(ACCOUNTS / 2) else {
            return self.inline[account].modify(tx, |balance| balance + amount);
        };
        let inner = self.boxed[index].read_ref(tx)?;
        let balance = Balance::new(inner.read_ref(tx)?.amount() + amount, &self.alive);
        if amount % 4 == 0 { self.boxed[index].write(tx, TVar::with_engine(balance)) } else { inner.write(tx, balance) }
    }

    fn transfer(&self, tx: &mut Tx<'_, E>, Transfer { from, to, amount }: Transfer) -> TxResult<()> {
        self.add(tx, from, -amount).and_then(|()| self.add(tx, to, amount))
    }
}

pub struct Bank<E: Engine> {
    runtime: Runtime<E>,
    accounts: Arc<Accounts<E>>,
    permits: TVar<u32, E>,
    /// What each account should hold, kept without transactions.
    expected: [AtomicI64; ACCOUNTS],
    /// Hooks and irrevocable sections that should have run, and those that have.
    effects_due: AtomicU64,
    effects: Arc<AtomicU64>,
}

impl<E: Engine> Bank<E> {
    pub fn new(runtime: Runtime<E>) -> Self {
        let (alive, inline, expected, effects_due, effects) = Default::default();
        let boxed = [(); _].map(|()| TVar::with_engine(TVar::with_engine(Balance::new(0, &alive))));
        let (accounts, permits) = (Arc::new(Accounts { inline, boxed, alive }), TVar::with_engine(PERMITS));
        Self { runtime, accounts, permits, expected, effects_due, effects }
    }

    fn audit(&self, tx: &mut Tx<'_, E>) -> TxResult<()> {
        let sum = (0..ACCOUNTS).map(|account| self.accounts.read(tx, account)).sum::<TxResult<i64>>()?;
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
        let pay = |tx: &mut Tx<'_, E>| self.accounts.transfer(tx, transfer);
        match kind {
            0 => return runtime.try_run(&mut |tx| pay(tx).map(|()| Err(0))).is_ok(),
            1 => {
                let panic = catch_unwind(AssertUnwindSafe(|| runtime.run::<()>(&mut |tx| pay(tx).map(|()| fail()))));
                assert_eq!(panic.unwrap_err().downcast_ref(), Some(&"planned"));
                return false;
            }
            2 => {
                self.effects_due.fetch_add(1, Relaxed);
                runtime.run(&mut |tx| {
                    self.accounts.add(tx, transfer.from, -transfer.amount)?;
                    tx.irrevocable()?;
                    self.effects.fetch_add(1, Relaxed);
                    self.accounts.add(tx, transfer.to, transfer.amount)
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
                let accounts = self.accounts.clone();
                runtime.submit(move |tx| accounts.transfer(tx, transfer)).join().unwrap();
            }
            // It loses its core in mid-attempt, so that transactions overlap however few the cores are.
            8 | 9 => runtime.run(&mut |tx| pay(tx).map(|()| _ = std::mem::take(&mut first).then(yield_now))),
            10 | 11 => runtime.run(&mut |tx| self.audit(tx).and_then(|()| pay(tx))),
            12 => {
                runtime.run(&mut |tx| self.audit(tx));
                return false;
            }
            _ => runtime.run(&mut |tx| pay(tx)),
        }
        true
    }
}

impl<E: Engine> Soak for Bank<E> {
    fn step(&self, rng: &mut Rng) {
        let transfer = Transfer { from: rng.usize(..ACCOUNTS), to: rng.usize(..ACCOUNTS), amount: rng.i64(1..1000) };
        if self.attempt(rng.u8(..24), transfer) {
            self.expected[transfer.from].fetch_sub(transfer.amount, Relaxed);
            self.expected[transfer.to].fetch_add(transfer.amount, Relaxed);
        }
    }

    fn verify(self: Box<Self>) -> Stats {
        let (policy, alive, stats) = (self.runtime.policy_name(), self.accounts.alive.clone(), self.runtime.stats());
        for (account, expected) in self.expected.iter().enumerate() {
            let balance = self.runtime.run(&mut |tx| self.accounts.read(tx, account));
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
