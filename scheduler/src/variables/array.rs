//! An array whose elements lie side by side.

use std::fmt;
use std::ops::{Bound, RangeBounds};
use std::panic::{Location, RefUnwindSafe, UnwindSafe};

use crate::attempt::{Label, Subject};
use crate::observe::Part;
use crate::storage::counted::Counted;
use crate::storage::origin::Origin;
use crate::{TCell, Tx, TxResult};

/// How many elements a fold loads before it looks whether it may use them.
const STRIDE: usize = 8;

struct Elements<T: Copy + Send + Sync + 'static> {
    cells: Box<[TCell<T>]>,
    label: Label,
}

/// A fixed number of plain values in one allocation, on the default engine. A clone is another handle to the same array.
///
/// ```
/// use txsched::{TArray, atomically};
///
/// let accounts = TArray::new(1000, 10_i64);
/// atomically(|tx| {
///     accounts.modify(tx, 3, |n| n - 5)?;
///     accounts.modify(tx, 7, |n| n + 5)
/// });
/// assert_eq!(atomically(|tx| accounts.fold(tx, .., 0, |sum, n| sum + n)), 10_000);
/// ```
///
/// Transactions on different elements do not conflict. Each element is a [`TCell`], and takes the room of one.
///
/// # Panics
///
/// Its methods panic on an index or a range that is out of bounds, as those of a slice do.
pub struct TArray<T: Copy + Send + Sync + 'static>(Counted<Elements<T>>);

// A panic discards its transaction's writes, so it leaves nothing half done.
impl<T: Copy + Send + Sync + 'static> UnwindSafe for TArray<T> {}
impl<T: Copy + Send + Sync + 'static> RefUnwindSafe for TArray<T> {}

impl<T: Copy + Send + Sync + 'static> TArray<T> {
    /// An array of `len` copies of `value`.
    #[track_caller]
    pub fn new(len: usize, value: T) -> Self {
        Self::from_iter(std::iter::repeat_n(value, len))
    }

    /// Has reports know the array by `name`, unless it has one already.
    #[must_use]
    pub fn with_name(self, name: impl Into<String>) -> Self {
        self.0.get().label.set_name(name.into());
        self
    }

    /// The number of elements, which never changes.
    pub fn len(&self) -> usize {
        self.0.get().cells.len()
    }

    /// Whether there is no element.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The cells, which stay where they are until the attempt ends.
    #[inline(always)]
    fn enter(&self, tx: &mut Tx<'_>) -> &[TCell<T>] {
        let Elements { cells, label } = self.0.get();
        // SAFETY: the label is in the allocation that the header keeps.
        unsafe { tx.enter(self.0.header(), label) };
        cells
    }

    #[inline(always)]
    #[track_caller]
    fn cell(&self, tx: &mut Tx<'_>, index: usize) -> &TCell<T> {
        let cell = &self.enter(tx)[index];
        tx.explain(|| Some(Subject::Other(Part::Index(index))));
        cell
    }

    /// The element at `index`.
    #[inline(always)]
    #[track_caller]
    pub fn read(&self, tx: &mut Tx<'_>, index: usize) -> TxResult<T> {
        // SAFETY: see `enter`.
        unsafe { self.cell(tx, index).get(tx) }
    }

    /// Sets the element at `index`.
    #[inline(always)]
    #[track_caller]
    pub fn write(&self, tx: &mut Tx<'_>, index: usize, value: T) -> TxResult<()> {
        // SAFETY: see `enter`.
        unsafe { self.cell(tx, index).set(tx, value) }
    }

    /// Sets the element at `index` to what `change` makes of it.
    #[inline(always)]
    #[track_caller]
    pub fn modify(&self, tx: &mut Tx<'_>, index: usize, change: impl FnOnce(T) -> T) -> TxResult<()> {
        let cell = self.cell(tx, index);
        // SAFETY: see `enter`.
        unsafe { cell.get(tx).and_then(|value| cell.set(tx, change(value))) }
    }

    /// Folds the elements in `range`, in order. It is quicker than reading them one by one.
    #[inline]
    #[track_caller]
    pub fn fold<A>(
        &self,
        tx: &mut Tx<'_>,
        range: impl RangeBounds<usize>,
        mut folded: A,
        mut fold: impl FnMut(A, T) -> A,
    ) -> TxResult<A> {
        let range: (Bound<usize>, Bound<usize>) = (range.start_bound().cloned(), range.end_bound().cloned());
        let mut cells = &self.enter(tx)[range];
        let all = cells.len();
        while let Some((stride, rest)) = cells.split_first_chunk::<STRIDE>() {
            let values = stride.each_ref().map(TCell::glance);
            if !tx.is_still_solo() {
                break;
            }
            // SAFETY: nothing but this attempt has written since it began.
            folded = values.into_iter().fold(folded, |folded, value| fold(folded, unsafe { value.assume_init() }));
            cells = rest;
        }
        tx.count(((all - cells.len()) * TCell::<T>::WORDS) as u64);
        let (strides, rest) = cells.as_chunks::<STRIDE>();
        for stride in strides {
            let glance = || stride.each_ref().map(TCell::glance);
            // SAFETY: see `enter`. Words that the engine has accepted are those of values that were written.
            unsafe {
                if let Some(values) = TCell::run(stride).and_then(|run| tx.try_read_run(run, glance)) {
                    tx.count((STRIDE * TCell::<T>::WORDS) as u64);
                    folded = values.into_iter().fold(folded, |folded, value| fold(folded, value.assume_init()));
                } else {
                    folded = stride.iter().try_fold(folded, |folded, cell| Ok(fold(folded, cell.get(tx)?)))?;
                }
            }
        }
        // SAFETY: see `enter`.
        rest.iter().try_fold(folded, |folded, cell| Ok(fold(folded, unsafe { cell.get(tx) }?)))
    }

    /// The elements in `range`.
    #[track_caller]
    pub fn read_range(&self, tx: &mut Tx<'_>, range: impl RangeBounds<usize>) -> TxResult<Vec<T>> {
        let range = (range.start_bound().cloned(), range.end_bound().cloned());
        let mut values = Vec::with_capacity(self.0.get().cells[range].len());
        self.fold(tx, range, (), |(), value| values.push(value))?;
        Ok(values)
    }
}

impl<T: Copy + Send + Sync + 'static> FromIterator<T> for TArray<T> {
    #[track_caller]
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        let elements = Elements { cells: values.into_iter().map(TCell::new).collect(), label: Label::new("TArray") };
        Self(Counted::new(elements, Origin::site(Location::caller())))
    }
}

impl<T: Copy + Send + Sync + 'static> Clone for TArray<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: Copy + Send + Sync + 'static> fmt::Debug for TArray<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TArray").field("len", &self.len()).finish_non_exhaustive()
    }
}
