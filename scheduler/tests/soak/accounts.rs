//! Accounts, one for each way in which the library stores a value.

use std::any::Any;
use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use txsched::{DefaultEngine, Engine, TArc, TArray, TCell, THashMap, TLink, TMap, TQueue, TVar, Tx, TxResult};

use crate::support::fail;

/// Enough for a map's nodes to split and merge, and for an array to be read in strides.
const KEYS: i64 = 43;

/// The count of balances that have been made and not dropped.
pub type Alive = Arc<AtomicI64>;

thread_local! {
    /// Whether some of the balances that this thread drops panic. They always do on the library's own thread for that.
    pub static DROPS_PANIC: Cell<bool> = Cell::new(thread::current().name() == Some("txsched-drop"));
}

pub trait Account<E: Engine>: Send + Sync {
    fn read(&self, tx: &mut Tx<'_, E>) -> TxResult<i64>;
    fn add(&self, tx: &mut Tx<'_, E>, amount: i64, alive: &Alive) -> TxResult<()>;

    /// Loads its value, if it can, and panics unless that is whole.
    fn inspect(&self) {}
}

pub type Accounts<E> = Vec<Box<dyn Account<E>>>;

/// Every kind that the engine has, each with nothing in it.
pub fn all<E: Engine>(alive: &Alive) -> Accounts<E> {
    let nested = || TVar::<_, E>::with_engine(TVar::<_, E>::with_engine(Balance::new(0, alive)));
    let mut accounts: Accounts<E> = vec![
        Box::new(TVar::<i64, E>::with_engine(0)),
        Box::new(TVar::<i64, E>::with_engine(0)),
        Box::new(nested()),
        Box::new(nested()),
        Box::new(TVar::<_, E>::with_engine([0_i64; 4])),
        Box::new(TVar::<_, E>::with_engine([0_i64; 256])),
        Box::new(TMap::<i64, Balance, E>::with_engine()),
        Box::new(THashMap::<i64, Balance, E>::with_engine()),
        Box::new(TQueue::<Balance, E>::with_engine()),
    ];
    if let Some(accounts) = (&mut accounts as &mut dyn Any).downcast_mut::<Accounts<DefaultEngine>>() {
        accounts.push(Box::new(TArray::new(KEYS as usize, [0_i64; 2])));
        accounts.push(Box::new(TArc::new(TLink::<Entry>::default())));
    }
    accounts
}

fn unanimous(copies: &[i64]) -> i64 {
    assert!(copies.first() == copies.last() && copies[0].abs() < 1 << 48, "a value is torn, or has been freed");
    copies[0]
}

/// An amount on the heap, now and then a large one, which counts its kind.
struct Balance {
    copies: Vec<i64>,
    alive: Alive,
}

impl Balance {
    fn new(amount: i64, alive: &Alive) -> Self {
        alive.fetch_add(1, Relaxed);
        Self { copies: vec![amount; if amount % 256 == 1 { 1 << 13 } else { 8 }], alive: alive.clone() }
    }

    fn amount(&self) -> i64 {
        unanimous(&self.copies)
    }
}

impl Clone for Balance {
    fn clone(&self) -> Self {
        Self::new(self.amount(), &self.alive)
    }
}

impl Drop for Balance {
    fn drop(&mut self) {
        self.alive.fetch_sub(1, Relaxed);
        if self.amount() % 3 == 0 && DROPS_PANIC.get() && !thread::panicking() {
            fail();
        }
    }
}

impl<E: Engine> Account<E> for TVar<i64, E> {
    fn read(&self, tx: &mut Tx<'_, E>) -> TxResult<i64> {
        self.read(tx)
    }

    fn add(&self, tx: &mut Tx<'_, E>, amount: i64, _: &Alive) -> TxResult<()> {
        self.modify(tx, |balance| balance + amount)
    }
}

/// Some writes replace the inner variable, so that variables are made and dropped all the time.
impl<E: Engine> Account<E> for TVar<TVar<Balance, E>, E> {
    fn read(&self, tx: &mut Tx<'_, E>) -> TxResult<i64> {
        self.read_ref(tx)?.read_ref(tx).map(Balance::amount)
    }

    fn add(&self, tx: &mut Tx<'_, E>, amount: i64, alive: &Alive) -> TxResult<()> {
        let inner = self.read_ref(tx)?;
        let balance = Balance::new(inner.read_ref(tx)?.amount() + amount, alive);
        if amount % 4 == 0 { self.write(tx, TVar::with_engine(balance)) } else { inner.write(tx, balance) }
    }

    fn inspect(&self) {
        self.load().load().amount();
    }
}

/// A value with no destructor.
impl<E: Engine, const N: usize> Account<E> for TVar<[i64; N], E> {
    fn read(&self, tx: &mut Tx<'_, E>) -> TxResult<i64> {
        self.read_ref(tx).map(|copies| unanimous(copies))
    }

    fn add(&self, tx: &mut Tx<'_, E>, amount: i64, _: &Alive) -> TxResult<()> {
        self.update(tx, |copies| *copies = [unanimous(copies) + amount; N])
    }

    fn inspect(&self) {
        unanimous(&self.load());
    }
}

macro_rules! map_accounts {
    ($($map:ident),*) => {$(
        /// The sum of its values. Each change takes out one entry, and adds it to another.
        impl<E: Engine> Account<E> for $map<i64, Balance, E> {
            fn read(&self, tx: &mut Tx<'_, E>) -> TxResult<i64> {
                Ok(self.to_vec(tx)?.iter().map(|(_, balance)| balance.amount()).sum())
            }

            fn add(&self, tx: &mut Tx<'_, E>, amount: i64, alive: &Alive) -> TxResult<()> {
                let taken = self.remove(tx, &(amount / 3).rem_euclid(KEYS))?.map_or(0, |balance| balance.amount());
                let key = amount.rem_euclid(KEYS);
                let before = self.get_ref(tx, &key)?.map_or(0, Balance::amount);
                self.insert(tx, key, Balance::new(before + taken + amount, alive)).map(drop)
            }
        }
    )*};
}
map_accounts!(TMap, THashMap);

/// The sum of its items, which some changes gather into one.
impl<E: Engine> Account<E> for TQueue<Balance, E> {
    fn read(&self, tx: &mut Tx<'_, E>) -> TxResult<i64> {
        Ok(self.to_vec(tx)?.iter().map(Balance::amount).sum())
    }

    fn add(&self, tx: &mut Tx<'_, E>, mut amount: i64, alive: &Alive) -> TxResult<()> {
        for _ in 0..if amount % 16 == 0 { KEYS } else { 0 } {
            let Some(item) = self.try_pop(tx)? else { break };
            amount += item.amount();
        }
        self.push(tx, Balance::new(amount, alive))
    }
}

impl Account<DefaultEngine> for TArray<[i64; 2]> {
    fn read(&self, tx: &mut Tx<'_>) -> TxResult<i64> {
        self.fold(tx, .., 0, |sum, copies| sum + unanimous(&copies))
    }

    fn add(&self, tx: &mut Tx<'_>, amount: i64, _: &Alive) -> TxResult<()> {
        self.modify(tx, amount.rem_euclid(KEYS) as usize, |copies| [unanimous(&copies) + amount; 2])
    }
}

struct Entry {
    opening: Balance,
    since: TCell<i64>,
    next: TLink<Entry>,
}

impl Entry {
    fn amount<'t>(&'t self, tx: &mut Tx<'t>) -> TxResult<i64> {
        Ok(self.opening.amount() + self.since.read(tx)?)
    }
}

/// The sum of a list. A change adds to its first entry, or puts a new one in place of up to three.
impl Account<DefaultEngine> for TArc<TLink<Entry>> {
    fn read(&self, tx: &mut Tx<'_>) -> TxResult<i64> {
        let (mut link, mut sum) = (self.enter(tx), 0);
        while let Some(entry) = link.read(tx)? {
            (link, sum) = (&entry.next, sum + entry.amount(tx)?);
        }
        Ok(sum)
    }

    fn add(&self, tx: &mut Tx<'_>, mut amount: i64, alive: &Alive) -> TxResult<()> {
        let head = self.enter(tx);
        let mut next = head.read(tx)?;
        if let Some(first) = next.filter(|_| amount % 3 == 0) {
            return first.since.modify(tx, |since| since + amount);
        }
        for _ in 0..(amount.rem_euclid(7) - 1).clamp(0, 3) {
            let Some(entry) = next else { break };
            (next, amount) = (entry.next.read(tx)?, amount + entry.amount(tx)?);
        }
        let entry = Entry { opening: Balance::new(amount, alive), since: TCell::new(0), next: TLink::new(next) };
        head.write(tx, Some(&TArc::new(entry)))
    }
}
