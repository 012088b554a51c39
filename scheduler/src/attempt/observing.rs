//! What a session tells the observer of its attempts.

use std::ptr::NonNull;

use txsched_engines::algorithm::{Algorithm, Conflict};
use txsched_engines::threads::ThreadId;

use super::seat::{OBSERVED, Seat};
use super::trail::Trail;
use crate::observe::permits::Permits;
use crate::observe::{Event, RuntimeInfo, Site, Variable, Wait};
use crate::storage::{cell, local};

pub(super) struct Observation {
    /// What the observer returned for the attempt.
    tag: u16,
    /// Set when the session ends.
    has_stopped: bool,
    permits: Permits,
    /// The transaction, as of the last time that it left its fast path.
    site: Site,
    trail: Trail,
    seat: Seat,
}

impl Observation {
    pub(super) fn new(seat: Seat, site: Site) -> Self {
        Self { tag: 0, has_stopped: false, permits: Permits::none(site), site, trail: Trail::default(), seat }
    }

    #[inline(always)]
    pub(super) fn is_on(&self) -> bool {
        !self.has_stopped && self.seat.has_chores(OBSERVED)
    }

    pub(super) fn stop(&mut self) {
        self.has_stopped = true;
    }

    pub(super) fn site(&self) -> Site {
        self.site
    }

    pub(super) fn set_site(&mut self, site: Site) {
        self.site = site;
    }

    #[inline(always)]
    pub(super) fn trail(&mut self) -> &mut Trail {
        &mut self.trail
    }

    fn runtime_info(&self) -> RuntimeInfo<'_> {
        let runtime = &self.seat.runtime;
        RuntimeInfo { id: runtime.key, engine: runtime.engine, policy: &*runtime.policy }
    }

    /// Catches up with what is installed, before an attempt at `site`.
    #[inline]
    pub(super) fn refresh(&mut self, site: Site) {
        self.site = site;
        let (key, hook) = (self.seat.runtime.key, &self.seat.local().hook);
        let is_on = key != local::NO_KEY && hook.refresh(self.seat.thread, key, || self.runtime_info());
        self.seat.set_chores(OBSERVED, is_on);
        if !is_on {
            self.permits.suspend();
        }
    }

    /// Has the attempt observed without a word to the observer, if that has given a permit for it.
    #[inline(always)]
    pub(super) fn try_permit(&mut self, site: Site) -> bool {
        let Some(tag) = self.permits.try_begin(site) else { return false };
        self.tag = tag;
        self.trail.clear();
        self.seat.add_chores(OBSERVED);
        true
    }

    #[inline(always)]
    pub(super) fn permits(&self) -> &Permits {
        &self.permits
    }

    /// For an attempt that has just begun. True if the observer wants its accesses.
    pub(super) fn begin(&mut self) -> bool {
        if !self.is_on() || self.try_permit(self.site) {
            return false;
        }
        self.trail.clear();
        // In case the observer panics, and so leaves the last permit in place.
        self.permits.suspend();
        let hook = &self.seat.local().hook;
        hook.with(|observer| {
            self.tag = observer.begin(self.site);
            match observer.offer() {
                Some(offer) => self.permits.accept(hook.state().0, &offer, self.site, self.tag),
                None => self.permits = Permits::none(self.site),
            }
            observer.wants_accesses()
        })
    }

    pub(super) fn wants_accesses(&self) -> bool {
        self.is_on() && self.seat.local().hook.wants_accesses()
    }

    pub(super) fn event(&self, event: &Event<'_>) {
        if self.is_on() {
            self.catch_up();
            self.seat.local().hook.event(event);
        }
    }

    /// Tells the observer what it has missed by giving permits.
    fn catch_up(&self) {
        let hook = &self.seat.local().hook;
        if hook.state().1 != self.seat.runtime.key {
            hook.switch_to(&self.runtime_info());
        }
        if let Some((site, context)) = self.permits.suspend() {
            hook.with(|observer| observer.resume(site, context));
        }
    }

    #[inline]
    pub(super) fn scheduling(&self, starts: bool) {
        if self.is_on() && self.permits.has_changed() {
            self.event(&Event::Scheduling { starts });
        }
    }

    /// Runs `wait`, with the observer told.
    pub(super) fn waiting<R>(&self, kind: Wait, behind: Option<ThreadId>, wait: impl FnOnce() -> R) -> R {
        self.event(&Event::WaitBegins { site: self.site, kind, behind });
        let result = wait();
        self.event(&Event::WaitEnds);
        result
    }

    /// The attempt that accessed `var` has not ended.
    unsafe fn describe(&self, var: NonNull<()>) -> Option<Variable<'_>> {
        // SAFETY: this method's precondition.
        unsafe { if cell::has_header(var) { Some(cell::header(var).describe()) } else { self.trail.describe(var) } }
    }

    /// The live attempt is about to access `var`.
    #[cold]
    #[inline(never)]
    pub(super) unsafe fn touch(&self, var: NonNull<()>, writes: bool) {
        // SAFETY: this method's precondition.
        let id = if cell::has_header(var) { unsafe { cell::header(var) }.describe().id } else { var.addr().get() };
        self.seat.local().hook.event(&Event::Touch { id, writes });
    }

    /// The attempt that lost has not ended.
    pub(super) unsafe fn abort(&self, conflict: &Conflict, accesses: u64) {
        if self.is_on() {
            // SAFETY: this method's precondition.
            let variable = conflict.var.and_then(|var| unsafe { self.describe(var) });
            let (cause, opponent) = (conflict.cause, conflict.opponent.map(|attempt| attempt.thread()));
            let live = conflict.opponent.is_some_and(|attempt| attempt.was_live());
            self.event(&Event::Abort { cause, variable, opponent, live, accesses });
        }
    }

    /// The attempt is observed and has committed, and has not ended. It has an `algorithm` unless it is solo.
    #[inline(always)]
    pub(super) unsafe fn commit(&mut self, algorithm: Option<&impl Algorithm>, accesses: u64) {
        if !self.permits.try_commit(accesses) {
            let hook = &self.seat.local().hook;
            if let Some((site, context)) = self.permits.give_up() {
                hook.with(|observer| observer.resume(site, context));
            }
            if let Some(algorithm) = algorithm {
                // SAFETY: this method's precondition.
                unsafe { self.report_accesses(algorithm, true) };
            }
            hook.with(|observer| observer.commit(accesses));
        }
    }

    /// The ordinary attempt is observed and has committed, and has not ended.
    #[inline(always)]
    pub(super) unsafe fn tag_writes(&self, algorithm: &impl Algorithm) {
        let mut has_others = false;
        // SAFETY: this method's precondition.
        unsafe {
            if self.tag != 0 {
                algorithm.for_each_write(|var| match cell::has_header(var) {
                    true => cell::header(var).set_writer(self.tag),
                    false => has_others = true,
                });
            }
            if has_others {
                self.trail.owners().for_each(|owner| owner.set_writer(self.tag));
            }
        }
    }

    /// The ordinary attempt has not ended.
    #[inline]
    pub(super) unsafe fn report_accesses(&mut self, algorithm: &impl Algorithm, has_committed: bool) {
        let hook = &self.seat.local().hook;
        if !self.is_on() || !hook.wants_accesses() {
            return;
        }
        self.trail.sort();
        let report = |var: NonNull<()>, committed_write| {
            // SAFETY: this method's precondition.
            if let Some(variable) = unsafe { self.describe(var) } {
                hook.event(&Event::Access { variable, committed_write });
            }
        };
        algorithm.for_each_access(|var| report(var.cast(), false));
        if has_committed {
            algorithm.for_each_write(|var| report(var.cast(), true));
        }
    }
}
