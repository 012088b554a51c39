//! A job's one allocation, which holds first its body and then its outcome.
//!
//! A [`Promise`] and a [`Receipt`] share it, and one word says who may touch what.
//!
//! | state | the contents belong to | set by |
//! |---|---|---|
//! | `PENDING`, or the address of a boxed waker | the promise | the start, or the receipt |
//! | `UNWANTED` | the promise, which will free the slot | the receipt, as it goes |
//! | `FILLED` | the receipt, which will free the slot | the promise, as it goes |
//!
//! Each side goes with a swap, so exactly one finds that the other has gone. A waker belongs to whoever takes its address
//! out of the word. Every swap is `AcqRel`, which hands over the contents and the waker with it.

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{AcqRel, Acquire};
use std::task::Waker;

use txsched_engines::sync::atomic::AtomicPtr;

use crate::panics::contain;

const PENDING: *mut Waker = ptr::null_mut();
const UNWANTED: *mut Waker = ptr::without_provenance_mut(1);
const FILLED: *mut Waker = ptr::without_provenance_mut(2);

struct Slot<C: ?Sized> {
    state: AtomicPtr<Waker>,
    contents: UnsafeCell<C>,
}

enum Contents<W, T> {
    Work(W),
    Outcome(T),
    Nothing,
}

/// Hides the type of the work from a receipt.
trait Holds<T> {
    fn take_outcome(&mut self) -> Option<T>;
}

impl<W, T> Holds<T> for Contents<W, T> {
    fn take_outcome(&mut self) -> Option<T> {
        if let Self::Outcome(outcome) = std::mem::replace(self, Self::Nothing) { Some(outcome) } else { None }
    }
}

/// The worker's side. Dropping it leaks the slot, and leaves the receipt waiting.
pub(super) struct Promise<W, T>(NonNull<Slot<Contents<W, T>>>);

/// The submitter's side. It has no slot once it has given up its outcome.
pub(super) struct Receipt<T>(Option<NonNull<Slot<dyn Holds<T>>>>, PhantomData<T>);

// SAFETY: it gets at nothing but the state and, through `&mut self`, the outcome.
unsafe impl<T: Send> Send for Receipt<T> {}
// SAFETY: `&self` only reads the state.
unsafe impl<T: Send> Sync for Receipt<T> {}
impl<T> Unpin for Receipt<T> {}

/// # Safety
///
/// `state` has just been taken out of a slot's word.
unsafe fn waker_in(state: *mut Waker) -> Option<Box<Waker>> {
    // SAFETY: any other state is from `Box::into_raw`, and is the caller's.
    (state.addr() > FILLED.addr()).then(|| unsafe { Box::from_raw(state) })
}

impl<W, T> Promise<W, T> {
    #[inline]
    fn starting_as(state: *mut Waker, work: W) -> Self {
        let slot = Slot { state: AtomicPtr::new(state), contents: UnsafeCell::new(Contents::Work(work)) };
        Self(NonNull::from(Box::leak(Box::new(slot))))
    }

    #[inline]
    pub(super) fn without_receipt(work: W) -> Self {
        Self::starting_as(UNWANTED, work)
    }

    #[inline]
    pub(super) fn new(work: W) -> (Self, Receipt<T>) {
        let promise = Self::starting_as(PENDING, work);
        let slot: NonNull<Slot<dyn Holds<T> + '_>> = promise.0;
        // SAFETY: only the lifetime of `W` is forgotten. A receipt touches the contents only when no `W` is left there.
        let slot =
            unsafe { std::mem::transmute::<NonNull<Slot<dyn Holds<T> + '_>>, NonNull<Slot<dyn Holds<T>>>>(slot) };
        (promise, Receipt(Some(slot), PhantomData))
    }

    pub(super) fn into_raw(self) -> NonNull<()> {
        self.0.cast()
    }

    /// # Safety
    ///
    /// `raw` is from `into_raw` of this type, and no promise made from it has been filled or is still in use.
    pub(super) unsafe fn from_raw(raw: NonNull<()>) -> Self {
        Self(raw.cast())
    }

    #[inline]
    fn contents(&mut self) -> &mut Contents<W, T> {
        // SAFETY: they are the promise's until it is filled, which consumes it.
        unsafe { &mut *self.0.as_ref().contents.get() }
    }

    #[inline]
    pub(super) fn work(&mut self) -> &mut W {
        let Contents::Work(work) = self.contents() else { unreachable!("a promise holds its work") };
        work
    }

    /// Drops the work, and then hands over `outcome`, or gives it back if nobody wants it.
    #[inline]
    pub(super) fn fill(mut self, outcome: T) -> Option<T> {
        let work = std::mem::replace(self.contents(), Contents::Outcome(outcome));
        contain(|| drop(work));
        // SAFETY: the slot stays until this swap, and is not used after it unless the receipt has gone before.
        unsafe {
            let before = (*self.0.as_ptr()).state.swap(FILLED, AcqRel);
            if before == UNWANTED {
                return Box::from_raw(self.0.as_ptr()).contents.get_mut().take_outcome();
            }
            if let Some(waker) = waker_in(before) {
                contain(|| waker.wake());
            }
        }
        None
    }
}

impl<T> Receipt<T> {
    #[inline]
    fn state(&self) -> Option<&AtomicPtr<Waker>> {
        // SAFETY: a slot is not freed before its receipt has gone. This borrows none of the contents.
        self.0.map(|slot| unsafe { &(*slot.as_ptr()).state })
    }

    /// Also true if the outcome has been taken.
    #[inline]
    pub(super) fn is_filled(&self) -> bool {
        self.state().is_none_or(|state| state.load(Acquire) == FILLED)
    }

    /// The outcome, if it is there and has not been taken.
    #[inline]
    pub(super) fn take(&mut self) -> Option<T> {
        let slot = if self.is_filled() { self.0.take() } else { None }?;
        // SAFETY: it is filled, so the promise has gone, and this receipt has just forgotten it.
        unsafe { Box::from_raw(slot.as_ptr()) }.contents.get_mut().take_outcome()
    }

    /// Has `waker` woken at the filling, instead of any earlier one. False if that has come.
    pub(super) fn subscribe(&mut self, waker: &Waker) -> bool {
        let Some(state) = self.state() else { return false };
        let new = Box::into_raw(Box::new(waker.clone()));
        let result = state.fetch_update(AcqRel, Acquire, |state| (state != FILLED).then_some(new));
        // SAFETY: it is what was taken out of the word, or else what never went in.
        drop(unsafe { waker_in(result.unwrap_or(new)) });
        result.is_ok()
    }
}

impl<T> Drop for Receipt<T> {
    #[inline]
    fn drop(&mut self) {
        let Some((before, slot)) = self.state().map(|state| state.swap(UNWANTED, AcqRel)).zip(self.0) else { return };
        // SAFETY: if it was filled, the promise has gone. If not, the slot is not used again.
        unsafe { if before == FILLED { drop(Box::from_raw(slot.as_ptr())) } else { drop(waker_in(before)) } }
    }
}
