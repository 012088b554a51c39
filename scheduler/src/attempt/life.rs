//! How an attempt begins, and how it ends without a commit.

use txsched_engines::Engine;
use txsched_engines::algorithm::Algorithm;
use txsched_engines::reclaim::Garbage;

use super::commit::Finish;
use super::log::Log;
use super::run::{Pause, Request};
use super::{Core, Doom, Session, Standing};
use crate::observe::{Event, Site, Wait};
use crate::policy::Cause;
use crate::storage::cell;
use crate::storage::disposal::Disposal;
use crate::wait::privilege::Privilege;
use crate::wait::watch::Watch;

/// A round ends after this many aborts if the last was asked for, so that what its attempts allocated is freed.
const RESTARTS_A_ROUND: u32 = 256;

impl Core {
    pub(super) fn with_log<R>(&mut self, call: impl FnOnce(&mut Log, &mut Vec<Garbage>, &Disposal) -> R) -> R {
        // SAFETY: see `Core::local`.
        call(&mut self.log, &mut self.garbage, &unsafe { self.local.as_ref() }.disposal)
    }

    #[inline]
    pub(super) fn retire_garbage(&mut self) {
        if !self.garbage.is_empty() {
            // SAFETY: see `Core::local`.
            let local = unsafe { self.local.as_ref() };
            local.disposal.retire(&local.registration, &mut self.garbage);
        }
    }

    /// Forgets an attempt that has ended.
    #[inline]
    pub(super) fn close_attempt(&mut self, committed: bool) {
        self.with_log(|log, garbage, disposal| log.close(committed, garbage, disposal));
        self.retire_garbage();
        (self.wasted, self.blind_writes, self.checkpoints) = (self.work, 0, 0);
        (self.doom, self.deadline) = (None, None);
    }
}

impl<E: Engine> Session<E> {
    /// Begins an attempt if there is nobody to ask or tell. It is for engines on which no transaction runs alone.
    /// `observed_at` is the transaction's site, if an observer is installed.
    #[inline(always)]
    pub(super) fn try_begin(&mut self, observed_at: Option<Site>) -> bool {
        if self.core.driver.needs_admission() {
            return false;
        }
        match observed_at {
            None => self.core.observed = false,
            Some(site) if self.core.try_pass(site) => {}
            Some(_) => return false,
        }
        self.algorithm.begin(self.core.local().registration.begin(E::ID));
        true
    }

    /// Begins an attempt, unless the transaction has to move to another worker.
    #[inline(never)]
    pub(super) fn begin(&mut self, request: Request) -> Result<(), Pause> {
        let core = &mut self.core;
        core.site = request.site;
        core.refresh_observer();
        if core.driver.needs_admission()
            && let Some(queue) = core.admit(request)
        {
            return Err(core.move_to(queue));
        }
        let mut attempt = core.local().registration.begin(E::ID);
        if !E::INFO.concurrent_irrevocable && Privilege::of(E::ID).bars_others() && core.standing == Standing::Ordinary
        {
            core.eventful = true;
            core.has_losers |= core.local().registration.end();
            let begin = || core.local().registration.begin(E::ID);
            attempt = core.waiting(Wait::Irrevocable, None, || Privilege::of(E::ID).wait_for_reopening(begin));
        }
        self.algorithm.begin(attempt);
        if core.observed && !core.try_pass(request.site) {
            core.announce();
        }
        if core.standing != Standing::Ordinary {
            // SAFETY: the attempt has begun. If this dooms it, `irrevocable` and `commit` will see so.
            _ = unsafe { self.secure() };
        }
        Ok(())
    }

    /// Ends the live attempt, whose body has cancelled it, unless it may have done so on a state that never was.
    #[inline(never)]
    pub(super) unsafe fn cancel(&mut self) -> Finish {
        // SAFETY: this method's precondition.
        if self.core.doom.is_some() || unsafe { !self.saw_a_real_state() } {
            return Finish::Doomed;
        }
        self.core.counters.cancels.add(1);
        // SAFETY: this method's precondition.
        unsafe { self.roll_back(|accesses| Event::Cancel { accesses }) };
        self.core.finish_round();
        Finish::Eventful
    }

    /// If not, the live attempt is doomed.
    pub(super) unsafe fn saw_a_real_state(&mut self) -> bool {
        // SAFETY: this method's precondition.
        Self::IS_OPAQUE || self.core.standing == Standing::Irrevocable || unsafe { self.validate() }.is_ok()
    }

    /// Ends the live attempt without committing.
    pub(super) unsafe fn roll_back<'a>(&mut self, event: impl FnOnce(u64) -> Event<'a>) {
        if self.core.observed {
            // SAFETY: this method's precondition.
            unsafe { self.report_accesses(false) };
        }
        // SAFETY: this method's precondition.
        unsafe { self.algorithm.abort() };
        let core = &mut self.core;
        core.observe(&event(core.accesses()));
        core.has_losers |= core.local().registration.end();
        self.algorithm.take_garbage(&mut core.garbage);
        core.counters.wasted_accesses.add(core.accesses());
        core.close_attempt(false);
    }

    /// Rolls back the live attempt, which cannot commit, and does what has to be done before the next. `Err` if that
    /// is to end the round.
    #[cold]
    #[inline(never)]
    pub(super) unsafe fn recover(&mut self, site: Site) -> Result<(), Pause> {
        (self.core.site, self.core.eventful) = (site, true);
        let at = site.location;
        let Some(doom) = self.core.doom else {
            panic!("the transaction at {at} returned an `Abort` that is not of its present attempt");
        };
        assert!(
            self.core.standing != Standing::Irrevocable,
            "the transaction at {at} asked to retry or restart after `irrevocable`, but must not run again"
        );
        let Doom::Conflict { conflict, tries } = doom else {
            // SAFETY: this method's precondition.
            return unsafe { self.block(site) };
        };
        // SAFETY: a conflict's variable is one that this attempt accessed, and the event is sent before it ends.
        let variable = conflict.var.map(|var| unsafe { cell::header(var.cast::<<E::Algorithm as Algorithm>::Var>()) });
        let (cause, opponent) = (conflict.cause, conflict.opponent.map(|attempt| attempt.thread()));
        let live = conflict.opponent.is_some_and(|attempt| attempt.was_live());
        self.core.counters.aborts.add(1);
        // SAFETY: this method's precondition.
        unsafe {
            let variable = variable.filter(|_| self.core.observed).map(|header| header.describe());
            self.roll_back(|accesses| Event::Abort { cause, variable, opponent, live, accesses });
        }
        self.core.after_abort(&conflict, tries, E::ID, !E::INFO.concurrent_irrevocable);
        if cause == Cause::Explicit && self.core.driver.progress.aborts >= RESTARTS_A_ROUND {
            self.core.abandon_round();
            return Err(Pause::Restart);
        }
        Ok(())
    }

    /// Ends the live attempt, which has asked to retry, and the round too unless what it read has changed already.
    unsafe fn block(&mut self, site: Site) -> Result<(), Pause> {
        let mut variables = Vec::new();
        self.algorithm.for_each_access(|var| variables.push(var.addr().get()));
        let has_read = !variables.is_empty() && self.core.accesses() > self.core.blind_writes;
        assert!(
            has_read || self.core.deadline.is_some(),
            "the transaction at {} asked to retry with nothing read, so nothing could wake it",
            site.location
        );
        let watch = Watch::new(variables, self.core.deadline);
        // SAFETY: this method's precondition.
        let current = unsafe { self.algorithm.reads_are_current() }.is_ok();
        self.core.counters.retries.add(1);
        // SAFETY: this method's precondition.
        unsafe { self.roll_back(|accesses| Event::Retry { accesses }) };
        self.core.abandon_round();
        Err(if current { Pause::Blocked(watch) } else { Pause::Restart })
    }
}
