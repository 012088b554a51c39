//! Which collection each word that an observed attempt accessed belongs to. A word of a collection has no header to say.

use std::ptr::NonNull;
use std::sync::OnceLock;

use crate::observe::{Part, Variable, Within};
use crate::storage::header::Header;

/// What reports call a collection.
pub(crate) struct Label {
    kind: &'static str,
    name: OnceLock<Box<str>>,
}

impl Label {
    pub(crate) const fn new(kind: &'static str) -> Self {
        Self { kind, name: OnceLock::new() }
    }

    /// The first name stays.
    pub(crate) fn set_name(&self, name: String) {
        _ = self.name.set(name.into());
    }

    pub(crate) fn name(&self) -> Option<&str> {
        self.name.get().map(|name| &**name)
    }
}

/// What an operation is about.
pub(crate) enum Subject {
    Key(String),
    Other(Part<'static>),
}

struct Operation {
    header: NonNull<Header>,
    label: NonNull<Label>,
    subject: Option<Subject>,
}

#[derive(Default)]
pub(super) struct Trail {
    operations: Vec<Operation>,
    /// Each word, with the index of the operation that it was accessed in.
    words: Vec<(NonNull<()>, usize)>,
    /// Whether `words` is in the order of their addresses.
    is_sorted: bool,
}

impl Trail {
    #[inline(always)]
    pub(super) fn clear(&mut self) {
        if !self.operations.is_empty() {
            self.operations.clear();
            self.words.clear();
        }
    }

    #[inline(never)]
    pub(super) fn enter(&mut self, header: NonNull<Header>, label: NonNull<Label>) {
        self.operations.push(Operation { header, label, subject: None });
    }

    pub(super) fn explain(&mut self, subject: Option<Subject>) {
        if let Some(operation) = self.operations.last_mut() {
            operation.subject = subject;
        }
    }

    #[inline]
    pub(super) fn add(&mut self, word: NonNull<()>) {
        if let Some(last) = self.operations.len().checked_sub(1) {
            self.words.push((word, last));
            self.is_sorted = false;
        }
    }

    /// Makes [`describe`](Self::describe) quick, where it is called for many words.
    pub(super) fn sort(&mut self) {
        self.words.sort_unstable();
        self.is_sorted = true;
    }

    /// The owners of all that the live attempt has accessed.
    pub(super) unsafe fn owners(&self) -> impl Iterator<Item = &Header> {
        // SAFETY: the attempt that entered them has not ended.
        self.operations.iter().map(|operation| unsafe { operation.header.as_ref() })
    }

    /// The attempt that accessed `word` has not ended.
    pub(super) unsafe fn describe(&self, word: NonNull<()>) -> Option<Variable<'_>> {
        let from = if self.is_sorted { self.words.partition_point(|&(other, _)| other < word) } else { 0 };
        let operation = &self.operations[self.words[from..].iter().find(|&&(other, _)| other == word)?.1];
        // SAFETY: this method's precondition, and that of `Tx::enter`.
        let (whole, label) = unsafe { (operation.header.as_ref().describe(), operation.label.as_ref()) };
        let part = operation.subject.as_ref().map(|subject| match subject {
            Subject::Key(key) => Part::Key(key),
            Subject::Other(part) => *part,
        });
        let within = Some(Within { id: whole.id, kind: label.kind, part });
        Some(Variable { id: word.addr().get(), name: label.name().or(whole.name), within, ..whole })
    }
}
