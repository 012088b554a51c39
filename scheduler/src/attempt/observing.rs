//! What a session tells the observer of its attempts.

use std::sync::atomic::Ordering::Relaxed;

use txsched_engines::Engine;
use txsched_engines::algorithm::Algorithm;

use super::{Core, Session};
use crate::observe::permits::Passes;
use crate::observe::{Event, RuntimeInfo, Site};
use crate::storage::cell;
use crate::storage::local;

impl Core {
    fn runtime_info(&self) -> RuntimeInfo<'_> {
        RuntimeInfo { id: self.runtime.key, engine: self.runtime.engine, policy: &*self.runtime.policy }
    }

    #[inline]
    pub(super) fn refresh_observer(&mut self) {
        let info = || self.runtime_info();
        self.observed = self.key != local::NO_KEY && self.local().hook.refresh(self.thread, self.key, info);
    }

    /// Has the attempt observed without a word to the observer, if that has given a pass for it.
    #[inline(always)]
    pub(super) fn try_pass(&mut self, site: Site) -> bool {
        let Some(tag) = self.passes.as_ref().and_then(|passes| passes.try_begin(site)) else { return false };
        (self.tag, self.observed) = (tag, true);
        true
    }

    #[inline(never)]
    pub(super) fn announce(&mut self) {
        // SAFETY: see `Core::local`.
        let hook = &unsafe { self.local.as_ref() }.hook;
        hook.with(|observer| {
            self.tag = observer.begin(self.site);
            match observer.offer() {
                Some(offer) => Passes::accept(&mut self.passes, hook.state().0, &offer, self.site, self.tag),
                None => self.passes = None,
            }
        });
    }

    /// Tells the observer what it has missed by giving passes.
    pub(super) fn catch_up(&self) {
        let hook = &self.local().hook;
        if hook.state().1 != self.key {
            hook.switch_to(&self.runtime_info());
        }
        if let Some((site, context)) = self.passes.as_ref().and_then(|passes| passes.suspend()) {
            hook.with(|observer| observer.resume(site, context));
        }
    }
}

impl<E: Engine> Session<E> {
    /// The attempt is observed and has committed, and has not ended.
    #[inline(always)]
    pub(super) unsafe fn report_commit(&self) {
        // SAFETY: this method's precondition.
        unsafe { self.tag_writes() };
        let (core, accesses) = (&self.core, self.core.accesses());
        if !core.passes.as_ref().is_some_and(|passes| passes.try_commit(accesses)) {
            if let Some((site, context)) = core.passes.as_ref().and_then(|passes| passes.give_up()) {
                core.local().hook.with(|observer| observer.resume(site, context));
            }
            // SAFETY: this method's precondition.
            unsafe { self.report_accesses(true) };
            core.local().hook.with(|observer| observer.commit(accesses));
        }
    }

    /// The attempt is observed and has committed, and has not ended.
    #[inline(always)]
    pub(super) unsafe fn tag_writes(&self) {
        let tag = self.core.tag;
        self.algorithm.for_each_write(|var| {
            // SAFETY: the attempt that accessed it has not ended.
            let writer = &unsafe { cell::header(var) }.writer;
            // A store that changes nothing would still take the line away from other cores.
            if writer.load(Relaxed) != tag && tag != 0 {
                writer.store(tag, Relaxed);
            }
        });
    }

    /// The attempt is observed, and has not ended.
    #[inline]
    pub(super) unsafe fn report_accesses(&self, committed: bool) {
        let hook = &self.core.local().hook;
        let report = |var, committed_write| {
            // SAFETY: the attempt that accessed it has not ended.
            hook.event(&Event::Access { variable: unsafe { cell::header(var) }.describe(), committed_write });
        };
        if hook.wants_accesses() {
            self.algorithm.for_each_access(|var| report(var, false));
            if committed {
                self.algorithm.for_each_write(|var| report(var, true));
            }
        }
    }
}
