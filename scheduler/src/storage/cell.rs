//! The allocation behind a `TVar`, its *cell*: a header and the engine's variable, and maybe [room for boxes](roomy).
//!
//! A borrow of a value borrows a handle, so the last handle can drop the current value at once. The cell itself may
//! still be in the read or write set of a live attempt, and then its memory has to wait for that.

use std::ptr::NonNull;

use txsched_engines::algorithm::Algorithm;
use txsched_engines::reclaim::Garbage;
use txsched_engines::{Engine, Lsa, VarOf};

use crate::storage::boxes::{self, Kind, Urgency};
use crate::storage::deferred::Unlinked;
use crate::storage::header::Header;
use crate::storage::local::{self, Local};
use crate::storage::origin::Origin;
use crate::storage::{is_in_place, pool, roomy, solo, value};

/// Where a cell has its variable: halfway between two grains. A variable that is in no cell is at the start of one.
const OFFSET: usize = size_of::<Header>().next_multiple_of(pool::GRAIN / 2) | (pool::GRAIN / 2);

/// A cell is known by a pointer to its `var`, which has the provenance of the whole allocation.
#[repr(C)]
pub(super) struct Cell<V> {
    header: Header,
    _gap: [u8; OFFSET - size_of::<Header>()],
    var: V,
}

impl<V> Cell<V> {
    #[inline(always)]
    fn new(origin: Origin, var: V) -> Self {
        const { assert!(std::mem::offset_of!(Self, var) == OFFSET) };
        Self { header: Header::new(origin), _gap: [0; _], var }
    }
}

/// Whether `var` is that of a cell, and so has a header.
#[inline(always)]
pub(crate) fn has_header<V>(var: NonNull<V>) -> bool {
    !var.addr().get().is_multiple_of(pool::GRAIN)
}

/// Makes a cell with one handle.
#[inline]
pub(crate) fn new<T: 'static, E: Engine>(value: T, origin: Origin) -> NonNull<VarOf<E>> {
    // SAFETY: it has just been allocated for this type, which begins with a cell.
    unsafe {
        let header = if roomy::is_roomy::<T, E>() {
            roomy::new(value, |word| Cell::new(origin, <Lsa as Engine>::Algorithm::var(word)))
        } else {
            let cell = pool::allocate();
            cell.write(Cell::new(origin, E::Algorithm::var(value::encode(value))));
            cell.cast()
        };
        header.byte_add(OFFSET).cast()
    }
}

/// # Safety
///
/// `var` came from [`new`].
#[inline(always)]
pub(crate) unsafe fn header_pointer<V>(var: NonNull<V>) -> NonNull<Header> {
    // SAFETY: this function's precondition.
    unsafe { var.byte_sub(OFFSET).cast() }
}

/// # Safety
///
/// `var` came from [`new`], and the cell outlives `'a`: a handle is held, or an attempt that accessed it is live.
#[inline(always)]
pub(crate) unsafe fn header<'a, V>(var: NonNull<V>) -> &'a Header {
    // SAFETY: this function's precondition.
    unsafe { header_pointer(var).as_ref() }
}

/// The kind of the boxes of a `TVar<T, E>`.
#[inline(always)]
pub(crate) fn kind<T: Send + 'static, E: Engine>() -> &'static Kind {
    &const { Kind { free: roomy::free_box::<T>, drop_handle: Some(drop_handle::<T, E>), ..Kind::of::<T>() } }
}

/// # Safety
///
/// `header` is of a cell from `new::<T, E>`, and the caller owns one of its handles.
#[inline]
pub(crate) unsafe fn drop_handle<T: Send + 'static, E: Engine>(header: NonNull<Header>) {
    // SAFETY: this function's precondition. After the last handle, `T` may be dropped on any thread.
    unsafe {
        if !Header::drop_handle(header.as_ptr()) {
        } else if is_in_place::<E>() && value::is_inline::<T>() && is_unseen(header.as_ref()) {
            free::<T, E>(header.cast());
        } else {
            Local::dispose(Garbage::new(header.cast(), dispose::<T, E>));
        }
    }
}

/// Whether no live attempt has a cell with no handles in its sets or its undo log. While this thread has the
/// lease, no attempt is live that began before.
#[inline]
fn is_unseen(header: &Header) -> bool {
    local::idle_thread().is_some_and(|me| {
        solo::holder().map_or_else(|| local::only_visitor(me, header.visitors()), |holder| holder == me)
    })
}

/// # Safety
///
/// The cell has no handle, and no attempt can reach it.
#[inline]
unsafe fn free<T: 'static, E: Engine>(cell: NonNull<()>) {
    // SAFETY: this function's precondition. The variable of a roomy cell has no destructor.
    unsafe {
        if roomy::is_roomy::<T, E>() {
            Header::close(cell.cast().as_ptr());
            roomy::free_cell::<T>(cell.cast());
        } else {
            cell.cast::<Cell<VarOf<E>>>().drop_in_place();
            pool::free(cell.cast::<Cell<VarOf<E>>>());
        }
    }
}

/// # Safety
///
/// `cell` came from `new::<T, E>` and has no handle left. The thread is in no transaction.
unsafe fn dispose<T: Send + 'static, E: Engine>(cell: NonNull<()>) {
    // SAFETY: only this call frees the cell, all of which is `Send`. An ordinary attempt that writes a box holds a handle
    // until it has ended, and a solo one is undone first, so the last value is the committed one and stays so. No commit
    // has displaced it, so nothing else frees it; and with no handle, nothing borrows it.
    unsafe {
        let Cell { header, var, .. } = cell.cast::<Cell<VarOf<E>>>().as_ref();
        let garbage = Garbage::new(cell, free::<T, E>);
        let last = Local::with(|local| {
            if is_in_place::<E>() {
                solo::interrupt(local.registration.id());
                let (last, visitors) =
                    (E::Algorithm::last_value(var), if is_unseen(header) { 0 } else { header.visitors() });
                let unlinked = Unlinked { garbage, visitors, birth: 0, urgency: Urgency::Small, kind: 0 };
                local.disposal.give_up(&local.registration, unlinked);
                last
            } else {
                let last = if value::is_inline::<T>() { 0 } else { local.pinned(|| E::Algorithm::last_value(var)) };
                local.disposal.retire_later(garbage);
                last
            }
        });
        if !value::is_inline::<T>() {
            roomy::free_box::<T>(boxes::pointer(last));
        }
    }
}
