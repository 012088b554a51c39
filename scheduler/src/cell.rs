//! The allocation behind a `TVar`: the engine's variable, a count of handles, and what the scheduler notes about it.
//!
//! A borrow of a value borrows a handle, so the last handle can drop the current value at once. The cell itself may
//! still be in the read or write set of a live attempt, and is retired instead.

use std::mem::offset_of;
use std::panic::Location;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU16, AtomicU32, fence};

use txsched_engines::Engine;
use txsched_engines::algorithm::{Algorithm, VarOf};
use txsched_engines::reclaim::Garbage;
use txsched_engines::sync::atomic::AtomicBool;

use crate::local::Local;
use crate::{observe, value};

/// What reports call a variable.
#[derive(Clone)]
pub(crate) enum Origin {
    Site(&'static Location<'static>),
    Named(Arc<(String, &'static Location<'static>)>),
}

/// The part of a cell that is the same for every engine.
pub(crate) struct Header {
    handles: AtomicU32,
    /// See [`observe::Variable::writer`].
    pub(crate) writer: AtomicU16,
    /// Whether a transaction in `retry` may wait for a write; see [`watch`](crate::wait::watch).
    pub(crate) watched: AtomicBool,
    pub(crate) origin: Origin,
}

impl Header {
    pub(crate) fn id(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    pub(crate) fn describe(&self) -> observe::Variable<'_> {
        let (name, location) = match &self.origin {
            Origin::Site(location) => (None, *location),
            Origin::Named(named) => (Some(named.0.as_str()), named.1),
        };
        observe::Variable { id: self.id(), name, location, writer: self.writer.load(Relaxed) }
    }

    #[inline]
    pub(crate) fn add_handle(&self) {
        // As for `Arc`: a wrapped count would free the cell under its users, and unwinding could be caught.
        if self.handles.fetch_add(1, Relaxed) > u32::MAX / 2 {
            std::process::abort();
        }
    }
}

/// A pointer to `var` is a pointer to the whole cell.
#[repr(C)]
struct Cell<V> {
    var: V,
    header: Header,
}

/// Makes a cell with one handle.
#[inline]
pub(crate) fn new<T: 'static, E: Engine>(value: T, origin: Origin) -> NonNull<VarOf<E>> {
    let header =
        Header { handles: AtomicU32::new(1), writer: AtomicU16::new(0), watched: AtomicBool::new(false), origin };
    NonNull::from(Box::leak(Box::new(Cell { var: E::Algorithm::var(value::encode(value)), header }))).cast()
}

/// # Safety
///
/// `var` came from [`new`], and the cell outlives `'a`: a handle is held, or an attempt that accessed it is live.
#[inline(always)]
pub(crate) unsafe fn header<'a, V>(var: NonNull<V>) -> &'a Header {
    // SAFETY: `var` is the start of a live `Cell<V>`, with the provenance of all of it.
    unsafe { var.byte_add(offset_of!(Cell<V>, header)).cast().as_ref() }
}

/// Gives up a handle.
///
/// # Safety
///
/// `var` came from `new::<T, E>`, and the caller owns one of its handles.
#[inline]
pub(crate) unsafe fn release<T: Send + 'static, E: Engine>(var: NonNull<()>) {
    // SAFETY: the caller's handle keeps the cell until the decrement. Release pairs with the fence below.
    if unsafe { header(var.cast::<VarOf<E>>()) }.handles.fetch_sub(1, Release) == 1 {
        fence(Acquire);
        // SAFETY: that was the last handle, and `T` may be dropped on any thread.
        Local::dispose(unsafe { Garbage::new(var, dispose::<T, E>) });
    }
}

/// # Safety
///
/// `var` came from `new::<T, E>` and has no handle left. The thread is in no transaction.
unsafe fn dispose<T: 'static, E: Engine>(var: NonNull<()>) {
    let var = var.cast::<VarOf<E>>();
    let last = Local::with(|local| {
        // SAFETY: an attempt that writes a boxed value holds a handle until it has ended, so none is live.
        let last =
            (!value::is_inline::<T>()).then(|| local.pinned(|| unsafe { E::Algorithm::last_value(var.as_ref()) }));
        // SAFETY: it came from a `Box`, only this call frees it, and both of its parts are `Send`.
        local.disposal.retire_later(unsafe { Garbage::boxed(var.cast::<Cell<VarOf<E>>>()) });
        last
    });
    if let Some(word) = last {
        // SAFETY: no commit displaced this box, so nothing else frees it; and with no handle, nothing borrows it.
        unsafe { value::free::<T>(value::address(word)) };
    }
}
