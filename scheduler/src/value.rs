//! How a value becomes the word that an engine stores: as its own bytes, or as the address of a box.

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

/// The word for `value`. Unless it is inline, the word owns a box, which [`free`] drops.
#[inline(always)]
pub(crate) fn encode<T: 'static>(value: T) -> Word {
    if is_inline::<T>() {
        let mut word: Word = 0;
        // SAFETY: an inline type fits in a word, is no more aligned than one, and has no padding.
        unsafe { (&raw mut word).cast::<T>().write(value) };
        word
    } else {
        Box::into_raw(Box::new(value)).expose_provenance() as Word
    }
}

/// The value that `word` stands for.
///
/// # Safety
///
/// `word` came from `encode::<T>`, and its box, if it has one, outlives `'a`. So does `word` itself if `T` is inline.
#[inline(always)]
pub(crate) unsafe fn borrow<'a, T: 'static>(word: *const Word) -> &'a T {
    // SAFETY: `encode` put a `T` at the start of the word, or at the address in it; the caller vouches for `'a`.
    unsafe { if is_inline::<T>() { &*word.cast() } else { address(*word).cast().as_ref() } }
}

/// The box that a word of a type that is not inline owns.
#[inline(always)]
pub(crate) fn address(word: Word) -> NonNull<()> {
    debug_assert!(word != 0);
    // SAFETY: every caller in this crate passes a word that `encode` made from a `Box`, which is never null.
    unsafe { NonNull::new_unchecked(ptr::with_exposed_provenance_mut(word as usize)) }
}

/// # Safety
///
/// `value` is the [`address`] of a word from `encode::<T>`, and nothing uses it again.
pub(crate) unsafe fn free<T>(value: NonNull<()>) {
    // SAFETY: it came from `Box::into_raw`, and the caller gives it up.
    drop(unsafe { Box::from_raw(value.cast::<T>().as_ptr()) });
}
