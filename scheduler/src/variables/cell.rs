//! A variable that lives inside its owner.

use std::cell::UnsafeCell;
use std::fmt;
use std::mem::MaybeUninit;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::ptr::NonNull;

use txsched_engines::algorithm::{Algorithm, Word};
use txsched_engines::{Engine, Lsa};

use crate::storage::solo::Var;
use crate::storage::value;
use crate::{Tx, TxResult, atomically};

/// A variable of plain data with no allocation of its own, on the default engine.
///
/// A transaction keeps the address of each cell that it uses, so the cell has to stay where it is until the attempt
/// ends. A body gets such a borrow from a [`TArc`](crate::TArc), a [`TLink`](crate::TLink) or a `static`.
///
/// ```
/// use txsched::{TArc, TCell, atomically};
///
/// struct Ship {
///     position: TCell<[f32; 2]>,
///     fuel: TCell<u32>,
/// }
///
/// let ship = TArc::new(Ship { position: TCell::new([0.0; 2]), fuel: TCell::new(10) });
/// atomically(|tx| {
///     let ship = ship.enter(tx);
///     ship.fuel.modify(tx, |fuel| fuel - 1)?;
///     ship.position.write(tx, [3.0, 4.0])
/// });
/// assert_eq!((ship.fuel.load(), ship.position.load()), (9, [3.0, 4.0]));
/// ```
///
/// ```compile_fail,E0597
/// txsched::atomically(|tx| {
///     let gone_before_the_commit = txsched::TCell::new(0);
///     gone_before_the_commit.write(tx, 1)
/// });
/// ```
///
/// It takes 16 bytes for each 8 of `T`, and each 8 count as an access. Keep a large value in a [`TVar`](crate::TVar).
#[repr(C, align(16))]
pub struct TCell<T: Copy + Send + Sync + 'static> {
    /// Not two values, but just the room for a `Var` for each word of one.
    vars: UnsafeCell<MaybeUninit<[T; 2]>>,
}

// SAFETY: it holds only the engine's variables, which are `Sync`, and hands out copies of a `T`, which is `Send`.
unsafe impl<T: Copy + Send + Sync> Sync for TCell<T> {}
// A panic discards its transaction's writes, so it leaves nothing half done.
impl<T: Copy + Send + Sync + 'static> UnwindSafe for TCell<T> {}
impl<T: Copy + Send + Sync + 'static> RefUnwindSafe for TCell<T> {}

/// A `T` with room to be read and written as whole words.
#[repr(C, align(8))]
struct Words<T>(T);

/// Stands between the bytes of a `T` and the words that they are stored as. For all that the compiler knows it writes
/// to them, so padding becomes some bytes or other, and an address may again be a pointer.
#[inline(always)]
fn launder<T: 'static>(words: &mut MaybeUninit<Words<T>>) {
    if value::is_inline::<T>() {
        return;
    }
    cfg_select! {
        any(target_arch = "x86", target_arch = "x86_64", target_arch = "arm", target_arch = "aarch64",
            target_arch = "riscv64", target_arch = "loongarch64", target_arch = "s390x") => {
            // SAFETY: it is a comment. It stands for code that writes each byte again, as the pointer allows.
            unsafe { std::arch::asm!("/* {0} */", in(reg) words.as_mut_ptr(), options(nostack, preserves_flags)) }
        }
        _ => { std::hint::black_box(words); }
    }
}

impl<T: Copy + Send + Sync + 'static> TCell<T> {
    pub(super) const WORDS: usize = {
        let words = size_of::<T>().div_ceil(size_of::<Word>());
        assert!(size_of::<Var>() == 16 && !std::mem::needs_drop::<Var>() && size_of::<Self>() >= 16 * words);
        words
    };

    /// Makes a cell.
    #[inline]
    pub fn new(value: T) -> Self {
        let cell = Self { vars: UnsafeCell::new(MaybeUninit::uninit()) };
        let Ok(()) = Self::split::<std::convert::Infallible>(value, |index, word| {
            // SAFETY: there is room for it, and nothing else has the cell yet.
            unsafe { cell.var(index).write(<Lsa as Engine>::Algorithm::var(word)) };
            Ok(())
        });
        cell
    }

    /// `index` is less than `WORDS`.
    #[inline(always)]
    unsafe fn var(&self, index: usize) -> NonNull<Var> {
        // SAFETY: the caller's index is within the cell.
        unsafe { NonNull::from(self).cast::<Var>().add(index) }
    }

    #[inline(always)]
    fn split<X>(value: T, mut take: impl FnMut(usize, Word) -> Result<(), X>) -> Result<(), X> {
        let mut words = MaybeUninit::<Words<T>>::zeroed();
        // SAFETY: it has room for a `T` at its start.
        unsafe { words.as_mut_ptr().cast::<T>().write(value) };
        launder(&mut words);
        // SAFETY: it is that many words long, and every byte of it has been written.
        (0..Self::WORDS).try_for_each(|index| take(index, unsafe { words.as_ptr().cast::<Word>().add(index).read() }))
    }

    /// What may be a value, once the words that `give` returns are known to be of one moment.
    #[inline(always)]
    fn join<X>(mut give: impl FnMut(usize) -> Result<Word, X>) -> Result<MaybeUninit<T>, X> {
        let mut words = MaybeUninit::<Words<T>>::uninit();
        for index in 0..Self::WORDS {
            // SAFETY: it is that many words long.
            unsafe { words.as_mut_ptr().cast::<Word>().add(index).write(give(index)?) };
        }
        launder(&mut words);
        // SAFETY: it has room for a `T` at its start.
        Ok(unsafe { words.as_ptr().cast::<MaybeUninit<T>>().read() })
    }

    /// The variables of `cells`, unless there is room between them.
    #[inline(always)]
    pub(super) fn run(cells: &[Self]) -> Option<&[Var]> {
        let is_dense = size_of::<Self>() == Self::WORDS * size_of::<Var>();
        // SAFETY: then they are nothing but the variables that `new` has made.
        is_dense.then(|| unsafe { std::slice::from_raw_parts(cells.as_ptr().cast(), cells.len() * Self::WORDS) })
    }

    /// The value, if the attempt then turns out to be [still solo](Tx::is_still_solo).
    #[inline(always)]
    pub(super) fn glance(&self) -> MaybeUninit<T> {
        // SAFETY: the index is in range, and `new` has made that variable.
        let glance = |index| Ok(Tx::<Lsa>::glance(unsafe { self.var(index).as_ref() }));
        let Ok(value) = Self::join::<std::convert::Infallible>(glance);
        value
    }

    /// # Safety
    ///
    /// The cell stays where it is until the attempt ends.
    #[inline(always)]
    pub(super) unsafe fn get(&self, tx: &mut Tx<'_>) -> TxResult<T> {
        tx.count(Self::WORDS as u64);
        // SAFETY: this method's precondition. The engine is opaque, so the words are those of one value that was written,
        // unless a write of this attempt failed half way; that halts it.
        unsafe { Self::join(|index| tx.read::<false>(self.var(index), true)).map(|value| value.assume_init()) }
    }

    /// The precondition is that of `get`.
    #[inline(always)]
    pub(super) unsafe fn set(&self, tx: &mut Tx<'_>, value: T) -> TxResult<()> {
        tx.count(Self::WORDS as u64);
        // SAFETY: this method's precondition.
        let write = |tx: &mut Tx<'_>| Self::split(value, |index, word| unsafe { tx.write(self.var(index), word) });
        if Self::WORDS > 1 { tx.halted_unless_whole(write) } else { write(tx) }
    }

    /// The value.
    ///
    /// # Errors
    ///
    /// Like every operation of a transaction, if the attempt cannot go on. Pass the error up with `?`.
    #[inline(always)]
    pub fn read<'t>(&'t self, tx: &mut Tx<'t>) -> TxResult<T> {
        // SAFETY: it is borrowed for the whole attempt.
        unsafe { self.get(tx) }
    }

    /// Sets the value. Other transactions see it once this one has committed.
    #[inline(always)]
    pub fn write<'t>(&'t self, tx: &mut Tx<'t>, value: T) -> TxResult<()> {
        // SAFETY: it is borrowed for the whole attempt.
        unsafe { self.set(tx, value) }
    }

    /// Sets the value to what `change` makes of it.
    #[inline(always)]
    pub fn modify<'t>(&'t self, tx: &mut Tx<'t>, change: impl FnOnce(T) -> T) -> TxResult<()> {
        let value = change(self.read(tx)?);
        self.write(tx, value)
    }

    /// The value, read in a transaction of its own.
    ///
    /// # Panics
    ///
    /// Inside a transaction: use [`read`](Self::read) there.
    #[track_caller]
    pub fn load(&self) -> T {
        // SAFETY: it is borrowed for the whole transaction.
        atomically(|tx| unsafe { self.get(tx) })
    }
}

impl<T: Copy + Default + Send + Sync + 'static> Default for TCell<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

/// Shows the value, except inside a transaction.
impl<T: Copy + fmt::Debug + Send + Sync + 'static> fmt::Debug for TCell<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut cell = f.debug_tuple("TCell");
        if crate::storage::local::in_transaction() {
            cell.finish_non_exhaustive()
        } else {
            cell.field(&self.load()).finish()
        }
    }
}
