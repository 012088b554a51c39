//! Linked structures whose variables live in their nodes, so that a step from one node to the next is one load.

use std::fmt;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::panic::{Location, RefUnwindSafe, UnwindSafe};
use std::ptr::NonNull;

use txsched_engines::algorithm::{Algorithm, Word};
use txsched_engines::{Engine, Lsa};

use crate::attempt::Label;
use crate::storage::boxes::{self, Kind, Urgency};
use crate::storage::counted::{Counted, Inner};
use crate::storage::origin::Origin;
use crate::storage::solo::Var;
use crate::{Tx, TxResult};

static LABEL: Label = Label::new("TArc");

/// Like an `Arc`, but a transaction can borrow from it until its attempt ends, which [`TCell`](crate::TCell) and
/// [`TLink`] need. The value is dropped once the last handle and the last such attempt have gone.
pub struct TArc<T: Send + Sync + 'static>(Counted<T>);

/// What a [`TArc`] or a [`TLink`] points to. It dereferences to its value.
#[repr(transparent)]
pub struct TNode<T>(Inner<T>);

/// A variable inside a node that points to another node or to none, on the default engine.
///
/// ```
/// use txsched::{TArc, TCell, TLink, atomically};
///
/// struct Item {
///     count: TCell<u32>,
///     next: TLink<Item>,
/// }
///
/// let head = TArc::new(TLink::default());
/// for count in 1..=3 {
///     atomically(|tx| {
///         let head = head.enter(tx);
///         let item = TArc::new(Item { count: TCell::new(count), next: TLink::new(head.read(tx)?) });
///         head.write(tx, Some(&item))
///     });
/// }
/// let total = atomically(|tx| {
///     let (mut link, mut total) = (head.enter(tx), 0);
///     while let Some(item) = link.read(tx)? {
///         total += item.count.read(tx)?;
///         link = &item.next;
///     }
///     Ok(total)
/// });
/// assert_eq!(total, 6);
/// ```
///
/// A link counts as a handle of its node, so nodes that link to each other in a cycle are never freed. A node that is
/// unlinked is kept until every transaction that was running then has ended.
#[repr(C, align(16))]
pub struct TLink<T: Send + Sync + 'static> {
    /// The address of the node, or zero.
    var: Var,
    /// Invariant, as a node can be both put in and taken out.
    node: PhantomData<fn(T) -> T>,
}

impl<T: Send + Sync + RefUnwindSafe + 'static> UnwindSafe for TArc<T> {}
impl<T: Send + Sync + RefUnwindSafe + 'static> RefUnwindSafe for TArc<T> {}

impl<T: Send + Sync + 'static> TArc<T> {
    /// Makes a node. Reports know its variables by the place of this call.
    #[inline]
    #[track_caller]
    pub fn new(value: T) -> Self {
        Self::from_origin(value, Origin::site(Location::caller()))
    }

    /// Makes a node. Reports know its variables, and those reached from it, by `name`.
    #[track_caller]
    pub fn named(name: impl Into<String>, value: T) -> Self {
        Self::from_origin(value, Origin::named(name.into(), Location::caller()))
    }

    #[inline]
    fn from_origin(value: T, origin: Origin) -> Self {
        let counted = Counted::new(value, origin);
        // A `&TNode` is turned back into a handle by its address alone.
        boxes::word(counted.raw());
        Self(counted)
    }

    /// Borrows the value until the attempt ends, even if every handle is dropped meanwhile.
    #[inline(always)]
    pub fn enter<'t>(&self, tx: &mut Tx<'t>) -> &'t T {
        // SAFETY: the value is not dropped before the live attempts of its visitors have ended, and `'t` ends with this.
        unsafe {
            tx.enter(self.0.header(), &LABEL);
            NonNull::from(self.0.get()).as_ref()
        }
    }
}

impl<T: Send + Sync + 'static> TNode<T> {
    /// A handle of this node, which may outlive the attempt.
    #[inline]
    pub fn to_arc(&self) -> TArc<T> {
        // SAFETY: a node is only ever borrowed from a handle, or from a link whose handle outlasts the attempt.
        let borrowed = ManuallyDrop::new(unsafe { Counted::from_raw(boxes::pointer(self.word())) });
        TArc(Counted::clone(&borrowed))
    }

    /// Whether both are one node.
    pub fn ptr_eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }

    #[inline(always)]
    fn word(&self) -> Word {
        std::ptr::from_ref(self).addr() as Word
    }
}

impl<T: Send + Sync + 'static> TLink<T> {
    const KIND: Kind = Kind { free: Self::drop_handle, urgency: Urgency::Share, is_dated: false, drop_handle: None };

    /// A link to `node`.
    #[inline]
    pub fn new(node: Option<&TNode<T>>) -> Self {
        Self { var: <Lsa as Engine>::Algorithm::var(Self::new_handle(node)), node: PhantomData }
    }

    #[inline(always)]
    fn new_handle(node: Option<&TNode<T>>) -> Word {
        node.map_or(0, |node| ManuallyDrop::new(node.to_arc()).word())
    }

    unsafe fn drop_handle(node: NonNull<()>) {
        // SAFETY: the caller owns one of this node's handles.
        drop(unsafe { Counted::<T>::from_raw(node.cast()) });
    }

    /// The node, borrowed until the attempt ends.
    ///
    /// # Errors
    ///
    /// Like every operation of a transaction, if the attempt cannot go on. Pass the error up with `?`.
    #[inline(always)]
    pub fn read<'t>(&'t self, tx: &mut Tx<'t>) -> TxResult<Option<&'t TNode<T>>> {
        tx.count(1);
        // SAFETY: the link is borrowed for the whole attempt. It keeps its handle, and one that a write displaces is kept
        // until every attempt that was live has ended.
        unsafe {
            let word = tx.read::<false>(NonNull::from(&self.var), true)?;
            Ok((word != 0).then(|| boxes::pointer(word).as_ref()))
        }
    }

    /// Points the link to `node`. Other transactions see that once this one has committed.
    #[inline]
    pub fn write<'t>(&'t self, tx: &mut Tx<'t>, node: Option<&TNode<T>>) -> TxResult<()> {
        tx.count(1);
        // SAFETY: the link is borrowed for the whole attempt. Each word that is not zero is a handle, and the swap
        // stands only if the write does.
        unsafe {
            let var = NonNull::from(&self.var);
            let (opened, new) = (tx.open(var, true)?, Self::new_handle(node));
            tx.swap(opened.word, new, &Self::KIND, None);
            tx.put(var, opened, new).inspect_err(|_| tx.void_swap())
        }
    }
}

impl<T: Send + Sync + 'static> Drop for TLink<T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: no attempt borrows the link, so its word is the committed one, which is a handle unless it is zero.
        unsafe {
            let word = <Lsa as Engine>::Algorithm::last_value(&self.var);
            if word != 0 {
                Self::drop_handle(boxes::pointer(word));
            }
        }
    }
}

/// A link to no node.
impl<T: Send + Sync + 'static> Default for TLink<T> {
    fn default() -> Self {
        Self::new(None)
    }
}

impl<T: Send + Sync + 'static> Clone for TArc<T> {
    #[inline]
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: Send + Sync + 'static> Deref for TArc<T> {
    type Target = TNode<T>;

    #[inline(always)]
    fn deref(&self) -> &TNode<T> {
        // SAFETY: a node is the allocation that this handle keeps.
        unsafe { self.0.raw().cast().as_ref() }
    }
}

impl<T> Deref for TNode<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        self.0.value()
    }
}

impl<T: fmt::Debug + Send + Sync + 'static> fmt::Debug for TArc<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

impl<T: fmt::Debug> fmt::Debug for TNode<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

impl<T: Send + Sync + 'static> fmt::Debug for TLink<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TLink").finish_non_exhaustive()
    }
}
