//! Reads and writes of a value, wherever its word is: in the cell of a `TVar`, or in a node of a collection.

use std::hint::cold_path;
use std::marker::PhantomData;
use std::mem::{MaybeUninit, needs_drop};
use std::ptr::NonNull;

use txsched_engines::algorithm::Word;
use txsched_engines::{Engine, VarOf};

use crate::attempt::Opened;
use crate::storage::boxes::{self, Kind};
use crate::storage::header::Header;
use crate::storage::{cell, is_in_place, roomy, value};
use crate::{Tx, TxResult};

/// A variable whose every word stands for a `T`, and owns its box.
pub(crate) struct Place<'a, T, E: Engine, const IN_CELL: bool> {
    var: NonNull<VarOf<E>>,
    owner: NonNull<Header>,
    value: PhantomData<&'a mut T>,
}

impl<T, E: Engine, const IN_CELL: bool> Clone for Place<'_, T, E, IN_CELL> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T, E: Engine, const IN_CELL: bool> Copy for Place<'_, T, E, IN_CELL> {}

impl<'a, T: Send + Sync + 'static, E: Engine, const IN_CELL: bool> Place<'a, T, E, IN_CELL> {
    /// # Safety
    ///
    /// `var` is such a variable, and `owner` keeps it and its current box for `'a`. If it is `IN_CELL`, the caller has a
    /// handle. Otherwise the attempt that this is used in has entered `owner`, and the word may be zero if that attempt
    /// has seen a state that never was.
    #[inline(always)]
    pub(crate) unsafe fn new(var: NonNull<VarOf<E>>, owner: NonNull<Header>) -> Self {
        Self { var, owner, value: PhantomData }
    }

    #[inline(always)]
    fn kind() -> &'static Kind {
        if IN_CELL { cell::kind::<T, E>() } else { &const { Kind::of::<T>() } }
    }

    #[inline(always)]
    fn begin(&self, tx: &mut Tx<'_, E>, accesses: u64) {
        tx.count(accesses);
        if IN_CELL && is_in_place::<E>() && !value::is_inline::<T>() {
            // SAFETY: the contract of `new`.
            tx.visit(unsafe { self.owner.as_ref() });
        }
    }

    #[inline(always)]
    fn check(tx: &mut Tx<'_, E>, word: Word) -> TxResult<Word> {
        let is_vacant = !IN_CELL && !Tx::<E>::IS_OPAQUE && !value::is_inline::<T>() && word == 0;
        if is_vacant { Err(tx.stale()) } else { Ok(word) }
    }

    /// The word. The box that it may be is not freed before the attempt ends, unless it is a draft.
    #[inline(always)]
    pub(crate) fn word(&self, tx: &mut Tx<'_, E>) -> TxResult<Word> {
        if IN_CELL && roomy::is_roomy::<T, E>() {
            roomy::prefetch::<T>(self.owner);
        }
        self.begin(tx, 1);
        // SAFETY: the contract of `new`.
        let word = unsafe { tx.read::<IN_CELL>(self.var, !value::is_inline::<T>()) }?;
        Self::check(tx, word)
    }

    #[inline(always)]
    fn open(&self, tx: &mut Tx<'_, E>, is_blind: bool) -> TxResult<Opened> {
        self.begin(tx, if is_blind { 1 } else { 2 });
        // SAFETY: the contract of `new`.
        let opened = unsafe { tx.open(self.var, is_blind) }?;
        Self::check(tx, opened.word).map(|_| opened)
    }

    #[inline(always)]
    pub(crate) fn read(&self, tx: &mut Tx<'_, E>) -> TxResult<T>
    where
        T: Clone,
    {
        // SAFETY: see `word`. No access comes between, which could free a draft.
        self.word(tx).map(|word| unsafe { value::clone(word) })
    }

    #[inline(always)]
    pub(crate) fn read_ref<'t: 'a>(&self, tx: &mut Tx<'t, E>) -> TxResult<&'a T> {
        let word = self.word(tx)?;
        // SAFETY: `'a` ends within the attempt, which outlasts neither its spilled words, nor the boxes that it has lent,
        // nor the wait before a displaced box is freed; and within the owner's life, which keeps the current box.
        unsafe {
            if value::is_inline::<T>() {
                return Ok(value::borrow(tx.spill(word)));
            }
            tx.lend(word);
            Ok(value::borrow(&word))
        }
    }

    /// A box for the next swap. `U` is `T`, or uninitialized room for one.
    #[inline(always)]
    fn new_box<U>(&self, tx: &mut Tx<'_, E>, value: U) -> Word {
        let (birth, entry) = tx.date();
        if IN_CELL && roomy::is_roomy::<T, E>() {
            // SAFETY: the contract of `new`.
            unsafe { roomy::new_box(self.owner, value, birth, entry) }
        } else {
            boxes::new(value, birth, entry)
        }
    }

    /// Puts `value` in a new box in place of the one opened. With no such, it only has `value` dropped after the attempt.
    #[inline(always)]
    fn install(&self, tx: &mut Tx<'_, E>, opened: TxResult<Opened>, value: T) -> TxResult<Word> {
        let new = self.new_box(tx, value);
        // SAFETY: the contract of `new`. The swap stands only if the write does.
        unsafe {
            tx.swap(opened.as_ref().map_or(new, |opened| opened.word), new, Self::kind(), Some(self.owner));
            let opened = opened?;
            tx.put(self.var, opened, new).inspect_err(|_| tx.void_swap())?;
            Ok(opened.word)
        }
    }

    /// The value of what was opened, if that is a draft.
    #[inline(always)]
    fn draft(tx: &mut Tx<'_, E>, opened: &TxResult<Opened>) -> Option<NonNull<T>> {
        // SAFETY: the attempt has just read this box.
        unsafe { opened.as_ref().ok().filter(|opened| tx.is_draft(opened.word)).map(|it| boxes::value(it.word)) }
    }

    #[inline(always)]
    pub(crate) fn write(&self, tx: &mut Tx<'_, E>, value: T) -> TxResult<()> {
        if !value::is_inline::<T>() {
            self.begin(tx, 0);
            return self.write_boxed(tx, value);
        }
        tx.count(1);
        // SAFETY: the contract of `new`.
        unsafe { tx.write(self.var, value::inline(value)) }
    }

    /// The attempt has visited the owner.
    #[inline(always)]
    fn write_boxed(self, tx: &mut Tx<'_, E>, value: T) -> TxResult<()> {
        if !(IN_CELL && roomy::has_spare::<T, E>()) {
            return tx.apart(|tx| self.write_anew(tx, value));
        }
        // The value comes last and goes straight to its box, so that it need not be in memory on the way.
        // SAFETY: the contract of `new`. Either box is the attempt's own, and what was in it needs no drop.
        unsafe {
            let room = match tx.try_swap_spare::<T>(self.var) {
                Some(spare) => {
                    tx.count(1);
                    spare
                }
                None => {
                    cold_path();
                    tx.apart(|tx| self.make_room(tx))?
                }
            };
            boxes::value(room).write(value);
        }
        Ok(())
    }

    /// Writes a box that the caller fills at once, for a `T` with no destructor.
    #[inline(never)]
    unsafe fn make_room(self, tx: &mut Tx<'_, E>) -> TxResult<Word> {
        let opened = self.open(tx, true)?;
        // SAFETY: as in `install`.
        unsafe {
            if tx.is_draft(opened.word) {
                return Ok(opened.word);
            }
            let room = self.new_box(tx, MaybeUninit::<T>::uninit());
            tx.swap(opened.word, room, Self::kind(), Some(self.owner));
            tx.put(self.var, opened, room).inspect_err(|_| tx.void_swap()).map(|()| room)
        }
    }

    #[inline]
    fn write_anew(self, tx: &mut Tx<'_, E>, value: T) -> TxResult<()> {
        let opened = self.open(tx, true);
        match Self::draft(tx, &opened) {
            // SAFETY: nothing else sees or borrows a draft.
            Some(draft) if !needs_drop::<T>() => unsafe { draft.write(value) },
            Some(draft) if tx.should_drop_draft() => {
                // SAFETY: as above.
                let before = unsafe { draft.replace(value) };
                tx.drop_now(|| drop(before));
            }
            _ => _ = self.install(tx, opened, value)?,
        }
        Ok(())
    }

    #[inline(always)]
    pub(crate) fn replace(&self, tx: &mut Tx<'_, E>, value: T) -> TxResult<T>
    where
        T: Clone,
    {
        let opened = self.open(tx, false);
        // SAFETY: the contract of `new`; nothing else sees a draft; and a displaced box lasts as long as the attempt.
        unsafe {
            if value::is_inline::<T>() {
                let opened = opened?;
                tx.put(self.var, opened, value::inline(value)).map(|()| value::clone(opened.word))
            } else if let Some(draft) = Self::draft(tx, &opened) {
                Ok(draft.replace(value))
            } else {
                self.install(tx, opened, value).map(|before| value::clone(before))
            }
        }
    }

    #[inline(always)]
    pub(crate) fn modify(&self, tx: &mut Tx<'_, E>, change: impl FnOnce(T) -> T) -> TxResult<()>
    where
        T: Clone,
    {
        // SAFETY: the contract of `new`. `change` has no `Tx`, so it makes no access.
        unsafe {
            if value::is_inline::<T>() {
                let opened = self.open(tx, false)?;
                return tx.put(self.var, opened, value::inline(change(value::clone(opened.word))));
            }
            let word = self.word(tx)?;
            if needs_drop::<T>() && tx.is_draft(word) && tx.may_move() {
                Self::modify_draft(tx, word, change);
                return Ok(());
            }
            self.write_boxed(tx, change(value::clone(word)))
        }
    }

    /// # Safety
    ///
    /// `draft` is one, and the attempt [may move](Tx::may_move) it.
    unsafe fn modify_draft(tx: &mut Tx<'_, E>, draft: Word, change: impl FnOnce(T) -> T) {
        tx.count(1);
        // SAFETY: nothing else sees a draft. If `change` panics, the attempt reads no more, and the box is freed as empty.
        unsafe {
            let (prefix, value) = (boxes::prefix(draft), boxes::value::<T>(draft));
            (*prefix).is_empty = true;
            value.write(tx.while_moved(|| change(value.read())));
            (*prefix).is_empty = false;
        }
    }

    #[inline(always)]
    pub(crate) fn update<R>(&self, tx: &mut Tx<'_, E>, change: impl FnOnce(&mut T) -> R) -> TxResult<R>
    where
        T: Clone,
    {
        let word = self.word(tx)?;
        // SAFETY: the attempt has just read it, nothing else sees a draft, and `change` makes no access.
        let mut value: T = unsafe {
            if !value::is_inline::<T>() && tx.is_draft(word) {
                tx.count(1);
                return Ok(change(boxes::value(word).as_mut()));
            }
            value::clone(word)
        };
        let result = change(&mut value);
        self.write(tx, value).map(|()| result)
    }

    /// Writes a box that outlives the attempt if that aborts, and returns the word that it replaces.
    ///
    /// # Safety
    ///
    /// `word` stands for a `T`, is no draft, and is the caller's until the attempt commits. The attempt has not written
    /// this variable, and does not again.
    #[inline(always)]
    pub(super) unsafe fn write_kept(&self, tx: &mut Tx<'_, E>, word: Word) -> TxResult<Word> {
        let opened = self.open(tx, true)?;
        // SAFETY: this method's precondition, by which no other thread looks at the box yet; and the contract of `new`.
        unsafe {
            if !value::is_inline::<T>() {
                (*boxes::prefix(word)).birth = tx.date().0;
            }
            tx.put(self.var, opened, word)?;
            if !value::is_inline::<T>() {
                tx.swap(opened.word, 0, Self::kind(), Some(self.owner));
            }
        }
        Ok(opened.word)
    }
}
