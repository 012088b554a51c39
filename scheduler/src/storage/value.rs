//! How a value becomes the word that an engine stores: as its own bytes, or as the address of its box.

use std::any::TypeId;

use txsched_engines::algorithm::Word;

use crate::storage::boxes;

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

/// The word for a value that no attempt has made. Unless `T` is inline, it owns a box.
#[inline(always)]
pub(crate) fn encode<T: 'static>(value: T) -> Word {
    if is_inline::<T>() { inline(value) } else { boxes::new(value, 0, boxes::NO_ENTRY) }
}

/// The value that `word` stands for.
///
/// # Safety
///
/// `word` stands for a `T`, which outlives `'a`. If `T` is inline, that means that `word` itself does.
#[inline(always)]
pub(crate) unsafe fn borrow<'a, T: 'static>(word: *const Word) -> &'a T {
    // SAFETY: a `T` is at the start of the word, or in the box that it points to; the caller vouches for `'a`.
    unsafe { if is_inline::<T>() { &*word.cast() } else { boxes::value(*word).as_ref() } }
}

/// A copy of the value that `word` stands for.
///
/// # Safety
///
/// `word` stands for a `T`, which outlives the call.
#[inline(always)]
pub(crate) unsafe fn clone<T: Clone + 'static>(word: Word) -> T {
    // SAFETY: this function's precondition; the borrow ends before `word` does.
    unsafe { borrow::<T>(&word) }.clone()
}
