//! The *box*, in which a value that is not inline stays from its write until no attempt can see it. A box is known by
//! its address, as a word. The nodes of collections are boxes too.

use std::mem::{ManuallyDrop, needs_drop};
use std::ptr::{self, NonNull};
use std::sync::atomic::AtomicU32;

use txsched_engines::algorithm::Word;
use txsched_engines::reclaim::Garbage;

use crate::storage::header::Header;
use crate::storage::pool;

/// The [`Prefix::entry`] of a box that nothing may change.
pub(crate) const NO_ENTRY: u32 = u32::MAX;

pub(crate) struct Prefix {
    /// See [`Algorithm::birth`](txsched_engines::algorithm::Algorithm::birth).
    pub(crate) birth: u64,
    /// Where the attempt that made the box has it in its log. Others read it only to find that it is not theirs.
    pub(crate) entry: AtomicU32,
    /// Set while the value is moved out, which only that attempt does, before any other can see the box.
    pub(crate) is_empty: bool,
    /// Its bit among the [parts of a cell](super::roomy), or zero if it is in none.
    pub(super) part: u8,
}

#[repr(C)]
pub(super) struct Boxed<T> {
    prefix: Prefix,
    value: ManuallyDrop<T>,
}

/// How soon something has to be freed.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Urgency {
    /// It is a little memory, and can wait for a batch.
    Small,
    /// It is memory, maybe much of it.
    Large,
    /// Freeing it runs the user's destructors.
    Destructor,
    /// It is one count of something shared. That may be the last, but seldom is.
    Share,
}

/// How to free what a word owns.
pub(crate) struct Kind {
    pub(crate) free: unsafe fn(NonNull<()>),
    pub(crate) urgency: Urgency,
    /// Whether it is a box, and holds nothing that an attempt could see from before the box's birth.
    pub(crate) is_dated: bool,
    /// For the value of a `TVar`: how to give up a handle of that variable.
    pub(crate) drop_handle: Option<unsafe fn(NonNull<Header>)>,
}

impl Kind {
    /// That of a box of `T`.
    pub(crate) const fn of<T: Send>() -> Self {
        Self { free: free::<T>, urgency: urgency::<T>(needs_drop::<T>()), is_dated: true, drop_handle: None }
    }

    /// # Safety
    ///
    /// `word` is of this kind, and nothing else will free it.
    #[inline(always)]
    pub(crate) unsafe fn garbage(&self, word: Word) -> Garbage {
        // SAFETY: this function's precondition. All that is stored is `Send`.
        unsafe { Garbage::new(pointer(word), self.free) }
    }
}

/// That of a box of `T`, given whether freeing it runs the user's code.
pub(crate) const fn urgency<T>(has_destructor: bool) -> Urgency {
    match has_destructor {
        true => Urgency::Destructor,
        false if size_of::<Boxed<T>>() <= 4 * pool::LARGEST => Urgency::Small,
        false => Urgency::Large,
    }
}

#[inline(always)]
pub(crate) fn new<T>(value: T, birth: u64, entry: u32) -> Word {
    // SAFETY: it has just been allocated for this type.
    unsafe { fill(pool::allocate(), value, birth, entry, 0) }
}

/// # Safety
///
/// `boxed` is the caller's to fill.
#[inline(always)]
pub(super) unsafe fn fill<T>(boxed: NonNull<Boxed<T>>, value: T, birth: u64, entry: u32, part: u8) -> Word {
    let prefix = Prefix { birth, entry: AtomicU32::new(entry), is_empty: false, part };
    // SAFETY: this function's precondition.
    unsafe { boxed.write(Boxed { prefix, value: ManuallyDrop::new(value) }) };
    word(boxed)
}

#[inline(always)]
pub(crate) fn word<T>(pointer: NonNull<T>) -> Word {
    pointer.as_ptr().expose_provenance() as Word
}

/// # Safety
///
/// `word` came from [`word`].
#[inline(always)]
pub(crate) unsafe fn pointer<T>(word: Word) -> NonNull<T> {
    // SAFETY: `word` is given no null pointer.
    unsafe { NonNull::new_unchecked(ptr::with_exposed_provenance_mut(word as usize)) }
}

/// # Safety
///
/// `word` is a box that has not been freed.
#[inline(always)]
pub(crate) unsafe fn prefix(word: Word) -> *mut Prefix {
    // SAFETY: this function's precondition. A box begins with its prefix.
    unsafe { pointer(word) }.as_ptr()
}

/// # Safety
///
/// `word` is a box of `T` that has not been freed.
#[inline(always)]
pub(crate) unsafe fn value<T>(word: Word) -> NonNull<T> {
    // SAFETY: this function's precondition.
    unsafe { NonNull::new_unchecked(&raw mut (*pointer::<Boxed<T>>(word).as_ptr()).value).cast() }
}

/// # Safety
///
/// `boxed` is a box of `T` that nothing uses again.
pub(crate) unsafe fn free<T>(boxed: NonNull<()>) {
    // SAFETY: this function's precondition.
    unsafe {
        pool::free_after(boxed.cast::<Boxed<T>>(), |boxed| {
            if needs_drop::<T>() && !(*boxed).prefix.is_empty {
                ManuallyDrop::drop(&mut (*boxed).value);
            }
        });
    }
}
