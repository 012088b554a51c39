//! Read and write sets. Each operation takes constant time, amortized, and a set keeps its memory between attempts.

use rustc_hash::FxHashMap;

use crate::memory::held::Held;

/// Up to this many entries, a scan is faster than a hash table.
const SCAN: usize = 8;

/// The variables read, in order and with repeats, each with the `S` that says which version was seen.
pub(crate) struct ReadSet<V, S> {
    entries: Vec<(Held<V>, S)>,
    /// Releases not yet applied: for a variable's address, the number of leading entries in which it does not count.
    released: FxHashMap<usize, usize>,
}

impl<V, S: Copy> ReadSet<V, S> {
    pub(crate) fn new() -> Self {
        Self { entries: Vec::new(), released: FxHashMap::default() }
    }

    #[inline(always)]
    pub(crate) fn clear(&mut self) {
        self.entries.clear();
        if !self.released.is_empty() {
            self.forget_releases();
        }
    }

    #[cold]
    fn forget_releases(&mut self) {
        self.released.clear();
    }

    /// The number of reads, of which some may have been released.
    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    /// Whether a `push` would allocate.
    #[inline(always)]
    pub(crate) fn is_full(&self) -> bool {
        self.entries.len() == self.entries.capacity()
    }

    #[inline(always)]
    pub(crate) fn push(&mut self, var: Held<V>, seen: S) {
        self.entries.push((var, seen));
    }

    #[inline(always)]
    pub(crate) fn extend(&mut self, reads: impl Iterator<Item = (Held<V>, S)>) {
        self.entries.extend(reads);
    }

    /// Removes every read of `var` so far.
    pub(crate) fn release(&mut self, var: Held<V>) {
        if self.entries.len() <= 4 * SCAN && self.released.is_empty() {
            return self.entries.retain(|(read, _)| *read != var);
        }
        self.released.insert(var.address(), self.entries.len());
        if 4 * self.released.len() > self.entries.len() {
            let mut positions = 0..;
            self.entries.retain(|(read, _)| positions.next().as_ref() >= self.released.get(&read.address()));
            self.released.clear();
        }
    }

    #[cold]
    fn is_released(&self, position: usize) -> bool {
        self.released.get(&self.entries[position].0.address()).is_some_and(|&end| position < end)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (Held<V>, S)> {
        let kept = self.entries.iter().enumerate().filter(|(at, _)| self.released.is_empty() || !self.is_released(*at));
        kept.map(|(_, entry)| *entry)
    }

    /// Whether every read passes `check`, even those released.
    #[inline(always)]
    pub(crate) fn all_ever(&self, mut check: impl FnMut(Held<V>, S) -> bool) -> bool {
        self.entries.iter().all(|&(var, seen)| check(var, seen))
    }

    /// The first error of `check`. It may also be called on a released read, whose error is ignored.
    #[inline(always)]
    pub(crate) fn validate<E>(&self, mut check: impl FnMut(Held<V>, S) -> Result<(), E>) -> Result<(), E> {
        for (position, &(var, seen)) in self.entries.iter().enumerate() {
            if let Err(error) = check(var, seen)
                && !self.is_released(position)
            {
                return Err(error);
            }
        }
        Ok(())
    }
}

/// The variables written, in order and once each, with a `T` for each.
pub(crate) struct WriteSet<V, T> {
    entries: Vec<(Held<V>, T)>,
    /// A Bloom filter of one bit a variable, which answers most lookups in a small set.
    filter: u64,
    /// Beyond `SCAN` entries, an open-addressed table of their positions plus one, at most half full. It is rebuilt as
    /// each attempt grows, so a small transaction never pays to clear what a large one left.
    table: Vec<usize>,
}

/// Fibonacci hashing, of which the high bits are the good ones.
#[inline(always)]
fn hash<V>(var: Held<V>) -> u64 {
    (var.address() as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

#[inline(always)]
fn filter_bit<V>(var: Held<V>) -> u64 {
    // A model has to take the same steps in each execution, whatever its addresses.
    if cfg!(loom) { 1 } else { 1 << (hash(var) >> 58) }
}

impl<V, T> WriteSet<V, T> {
    pub(crate) fn new() -> Self {
        Self { entries: Vec::new(), filter: 0, table: Vec::new() }
    }

    #[inline(always)]
    pub(crate) fn clear(&mut self) {
        self.entries.clear();
        self.filter = 0;
    }

    #[inline(always)]
    pub(crate) fn entries(&self) -> &[(Held<V>, T)] {
        &self.entries
    }

    #[inline(always)]
    pub(crate) fn at(&mut self, position: usize) -> &mut T {
        &mut self.entries[position].1
    }

    /// False only if `var` is not in the set.
    #[inline(always)]
    pub(crate) fn may_contain(&self, var: Held<V>) -> bool {
        self.filter != 0 && self.filter & filter_bit(var) != 0
    }

    #[inline]
    pub(crate) fn position(&self, var: Held<V>) -> Option<usize> {
        if !self.may_contain(var) {
            None
        } else if self.entries.len() <= SCAN {
            self.entries.iter().position(|(written, _)| *written == var)
        } else {
            self.table[self.slot(var)].checked_sub(1)
        }
    }

    #[inline]
    pub(crate) fn get(&self, var: Held<V>) -> Option<&T> {
        self.position(var).map(|position| &self.entries[position].1)
    }

    /// Adds `var`, which is not in the set.
    #[inline(always)]
    pub(crate) fn push(&mut self, var: Held<V>, entry: T) -> &mut T {
        let position = self.entries.len();
        self.filter |= filter_bit(var);
        self.entries.push((var, entry));
        if position >= SCAN {
            self.index(position);
        }
        self.at(position)
    }

    /// Adds `var`, or replaces its entry.
    #[inline]
    pub(crate) fn insert(&mut self, var: Held<V>, entry: T) {
        match self.position(var) {
            Some(position) => *self.at(position) = entry,
            None => _ = self.push(var, entry),
        }
    }

    /// Puts the last entry, at `last`, in the table.
    #[inline(never)]
    fn index(&mut self, last: usize) {
        let rebuild = last == SCAN || 2 * last >= self.table.len();
        if rebuild {
            self.table.clear();
            self.table.resize((8 * last).next_power_of_two(), 0);
        }
        for position in if rebuild { 0 } else { last }..=last {
            let slot = self.slot(self.entries[position].0);
            self.table[slot] = position + 1;
        }
    }

    /// The slot that holds `var`, or the empty one where it belongs.
    fn slot(&self, var: Held<V>) -> usize {
        // One multiplication leaves addresses at certain strides in long runs; a second breaks them up.
        let mixed = (hash(var) ^ hash(var) >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let mut slot = (mixed >> (64 - self.table.len().ilog2())) as usize;
        while self.table[slot].checked_sub(1).is_some_and(|position| self.entries[position].0 != var) {
            slot = (slot + 1) & (self.table.len() - 1);
        }
        slot
    }
}
