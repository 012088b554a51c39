//! How a value becomes the word that an engine stores: as its own bytes, or as its address.

use std::any::TypeId;
use std::ptr::{self, NonNull};

use txsched_engines::algorithm::Word;

/// Whether a `T` is stored as its own bytes. The optimizer makes this a constant.
///
/// Size alone cannot decide it. A copy of a value with interior mutability (`AtomicU32`) would lose what is done to it
/// through `read_ref`, and a value with padding is not an integer. Stable Rust can test for neither, so the types are
/// listed.
#[inline(always)]
pub(crate) fn is_inline<T: 'static>() -> bool {
    macro_rules! is_one_of {
        ($($plain:ty),*) => { $(TypeId::of::<T>() == TypeId::of::<$plain>())||* };
    }
    let is_small = const { size_of::<T>() <= size_of::<Word>() && !std::mem::needs_drop::<T>() };
    is_small && is_one_of!(u64, i64, usize, isize, f64, u32, i32, f32, u16, i16, u8, i8, bool, char, ())
}

/// The word for a value whose type [`is_inline`].
#[inline(always)]
pub(crate) fn inline<T: 'static>(value: T) -> Word {
    assert!(is_inline::<T>());
    let mut word: Word = 0;
    // SAFETY: an inline type fits in a word, is no more aligned than one, and has no padding.
    unsafe { (&raw mut word).cast::<T>().write(value) };
    word
}

/// The word for any other value, which is at `place`.
#[inline(always)]
pub(crate) fn at<T>(place: NonNull<T>) -> Word {
    place.as_ptr().expose_provenance() as Word
}

/// # Safety
///
/// `word` came from [`at`].
#[inline(always)]
pub(crate) unsafe fn place<T>(word: Word) -> NonNull<T> {
    // SAFETY: `at` is given no null pointer.
    unsafe { NonNull::new_unchecked(ptr::with_exposed_provenance_mut(word as usize)) }
}

/// The value that `word` stands for.
///
/// # Safety
///
/// `word` stands for a `T`, which outlives `'a`. If `T` is inline, that means that `word` itself does.
#[inline(always)]
pub(crate) unsafe fn borrow<'a, T: 'static>(word: *const Word) -> &'a T {
    // SAFETY: a `T` is at the start of the word, or at the address in it; the caller vouches for `'a`.
    unsafe { if is_inline::<T>() { &*word.cast() } else { place(*word).as_ref() } }
}
