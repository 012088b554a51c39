//! Keys and values that live on the heap, count themselves, and can be told to panic.

use std::cell::Cell;
use std::cmp::Ordering;
use std::hash::{BuildHasherDefault, DefaultHasher, Hash, Hasher};
use std::sync::atomic::AtomicIsize;
use std::sync::atomic::Ordering::SeqCst;

use txsched::{Engine, THashMap, TMap, Tx, TxResult};

static ALIVE: AtomicIsize = AtomicIsize::new(0);

thread_local! {
    /// How many more calls of `Clone`, `Ord`, `Eq` or `Hash` succeed, if one is to panic.
    pub static FUSE: Cell<Option<u32>> = const { Cell::new(None) };
    /// If set, comparisons and hashes are random, from this seed.
    pub static CHAOS: Cell<Option<u64>> = const { Cell::new(None) };
}

/// Stands for a call of the user's code.
pub fn burn() {
    let left = FUSE.get();
    FUSE.set(left.and_then(|left| left.checked_sub(1)));
    if left == Some(0) {
        std::panic::resume_unwind(Box::new("planned"));
    }
}

fn chaos() -> Option<u64> {
    let seed = CHAOS.get()?;
    CHAOS.set(Some(seed + 1));
    Some(fastrand::Rng::with_seed(seed).u64(..))
}

/// The number of items that have been made and not dropped, once all that can be has been.
pub fn alive() -> isize {
    txsched::reclaim();
    ALIVE.load(SeqCst)
}

/// It has its number twice, so that a use after its drop is likely to show.
#[derive(Debug)]
pub struct Item(u32, Box<u32>);

impl Item {
    pub fn new(number: u32) -> Self {
        ALIVE.fetch_add(1, SeqCst);
        Self(number, Box::new(!number))
    }

    pub fn get(&self) -> u32 {
        assert_eq!(self.0, !*self.1, "the item has been dropped");
        self.0
    }
}

impl Drop for Item {
    fn drop(&mut self) {
        *self.1 = self.get();
        ALIVE.fetch_sub(1, SeqCst);
    }
}

impl Clone for Item {
    fn clone(&self) -> Self {
        burn();
        Self::new(self.get())
    }
}

impl Ord for Item {
    fn cmp(&self, other: &Self) -> Ordering {
        burn();
        let order = self.get().cmp(&other.get());
        chaos().map_or(order, |random| (random % 5).cmp(&2))
    }
}

impl PartialOrd for Item {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Item {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Item {}

impl Hash for Item {
    fn hash<H: Hasher>(&self, state: &mut H) {
        burn();
        state.write_u32(chaos().map_or(self.get(), |random| random as u32 % 64));
    }
}

/// Leaves one bucket of the top table in use, and makes many hashes equal or differ only in their last bits.
#[derive(Default)]
pub struct Poor(DefaultHasher);

impl Hasher for Poor {
    fn write(&mut self, bytes: &[u8]) {
        self.0.write(bytes);
    }

    fn finish(&self) -> u64 {
        self.0.finish() & (0b11 << 62 | 0b111 << 9)
    }
}

pub type Ordered<E> = TMap<Item, Item, E>;
pub type Hashed<E> = THashMap<Item, Item, E, BuildHasherDefault<Poor>>;

/// One call on a map, with its key and its value.
#[derive(Clone, Copy, Debug)]
pub enum Call {
    Get(u32),
    Borrow(u32),
    Insert(u32, u32),
    GetOrInsert(u32, u32),
    Modify(u32, u32),
    Update(u32, u32),
    Remove(u32),
    Clear,
}

impl Call {
    /// Makes it on the model. Like [`Map::call`], it returns the value that the key had.
    pub fn on(self, model: &mut std::collections::BTreeMap<u32, u32>) -> Option<u32> {
        match self {
            Self::Get(key) | Self::Borrow(key) => model.get(&key).copied(),
            Self::Insert(key, value) => model.insert(key, value),
            Self::GetOrInsert(key, value) => Some(*model.entry(key).or_insert(value)),
            Self::Modify(key, value) | Self::Update(key, value) => {
                model.get_mut(&key).map(|old| std::mem::replace(old, value))
            }
            Self::Remove(key) => model.remove(&key),
            Self::Clear => (model.clear(), None).1,
        }
    }

    /// `growth` is how many times in a hundred it is an insertion.
    pub fn random(rng: &mut fastrand::Rng, keys: u32, growth: u32) -> Self {
        let (key, value) = (rng.u32(..keys), rng.u32(..));
        match rng.u32(..1000) {
            0 => Self::Clear,
            _ if rng.u32(..100) < growth => Self::Insert(key, value),
            1..100 => Self::Get(key),
            100..200 => Self::Borrow(key),
            200..250 => Self::GetOrInsert(key, value),
            250..350 => Self::Modify(key, value),
            350..450 => Self::Update(key, value),
            _ => Self::Remove(key),
        }
    }
}

pub trait Map<E: Engine>: Sync {
    fn call(&self, tx: &mut Tx<'_, E>, call: Call) -> TxResult<Option<u32>>;
    /// Sorted.
    fn entries(&self, tx: &mut Tx<'_, E>) -> TxResult<Vec<(u32, u32)>>;
}

macro_rules! impl_map {
    ($map:ident) => {
        impl<E: Engine> Map<E> for $map<E> {
            fn call(&self, tx: &mut Tx<'_, E>, call: Call) -> TxResult<Option<u32>> {
                let make = |value| (burn(), Item::new(value)).1;
                let mut had = None;
                match call {
                    Call::Get(key) => had = self.get(tx, &Item::new(key))?,
                    Call::Borrow(key) => return Ok(self.get_ref(tx, &Item::new(key))?.map(Item::get)),
                    Call::Insert(key, value) => had = self.insert(tx, Item::new(key), Item::new(value))?,
                    Call::GetOrInsert(key, value) => {
                        had = Some(self.get_or_insert_with(tx, Item::new(key), || make(value))?);
                    }
                    Call::Modify(key, value) => {
                        self.modify(tx, &Item::new(key), |old| (had = Some(old), make(value)).1)?;
                    }
                    Call::Update(key, value) => {
                        had = self.update(tx, &Item::new(key), |old| std::mem::replace(old, make(value)))?;
                    }
                    Call::Remove(key) => had = self.remove(tx, &Item::new(key))?,
                    Call::Clear => self.clear(tx)?,
                }
                Ok(had.as_ref().map(Item::get))
            }

            fn entries(&self, tx: &mut Tx<'_, E>) -> TxResult<Vec<(u32, u32)>> {
                let mut entries = Vec::from_iter(self.to_vec(tx)?.iter().map(|(key, value)| (key.get(), value.get())));
                entries.sort_unstable();
                Ok(entries)
            }
        }
    };
}
impl_map!(Ordered);
impl_map!(Hashed);

/// Runs `test` on an empty map of each kind, and checks that it leaves no item behind.
pub fn on_both_maps<E: Engine>(test: &dyn Fn(&dyn Map<E>)) {
    let before = alive();
    test(&Ordered::<E>::default());
    assert_eq!(alive(), before, "the ordered map");
    test(&Hashed::<E>::default());
    assert_eq!(alive(), before, "the hash map");
}
