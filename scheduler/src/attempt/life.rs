//! How an attempt begins, and how it ends without a commit.

use std::ptr::NonNull;

use txsched_engines::Engine;
use txsched_engines::algorithm::{Algorithm, Conflict};
use txsched_engines::threads::Attempt;

use super::commit::Finish;
use super::log::Ending;
use super::run::{Pause, Request, Runner};
use super::seat::{EVENTFUL, OBSERVED, OWN_FENCES, SWAPS};
use super::{Core, Doom, Frame, Session};
use crate::observe::{Event, Site, Wait};
use crate::policy::Cause;
use crate::storage::is_in_place;
use crate::storage::solo::{self, FENCED, ORDINARY, RESERVING, SOLO, TRACED};
use crate::wait::token::Token;
use crate::wait::watch::Watch;

/// A transaction pauses after this many aborts if the last was asked for, so that what its attempts allocated is freed.
const RESTARTS_BETWEEN_PAUSES: u32 = 256;

impl Core {
    /// Forgets an attempt that has ended, and whose swaps are settled.
    #[inline]
    pub(super) fn forget_attempt(&mut self, has_committed: bool) {
        self.log.end_attempt(has_committed, &self.seat.local().disposal);
        self.tally.end_attempt();
        (self.doom, self.deadline) = (None, None);
    }
}

impl<E: Engine> Frame<E> {
    /// Begins a solo attempt if there is nobody to ask or tell, and the next transaction is admitted too.
    ///
    /// # Safety
    ///
    /// The thread has just entered a transaction of this session.
    #[inline(always)]
    pub(super) unsafe fn try_begin_solo(this: NonNull<Self>, site: Site) -> bool {
        // SAFETY: this function's precondition.
        let (solo, core) = unsafe { (Self::solo(this), &Self::session(this).core) };
        // A revocation that comes after this look is seen by the first access. A change of observer is one.
        let begins = if is_in_place::<E>() && solo.chores.get() | solo.path() == SOLO {
            core.scheduling.admits_two()
        } else {
            std::hint::cold_path();
            is_in_place::<E>()
                && (solo.chores.get() ^ OBSERVED) | solo.path() == SOLO
                && core.scheduling.admits_two()
                && core.observation.permits().try_repeat(site)
        };
        if begins {
            core.seat.alone.begin(E::ID);
        } else {
            std::hint::cold_path();
        }
        begins
    }
}

impl<E: Engine> Session<E> {
    /// Begins an attempt if there is nobody to ask or tell. It is for engines on which no transaction runs alone.
    /// `observed_at` is the transaction's site, if an observer is installed.
    #[inline(always)]
    pub(super) fn try_begin(&mut self, observed_at: Option<Site>) -> bool {
        let core = &mut self.core;
        let path = if is_in_place::<E>() { core.seat.solo().path() } else { ORDINARY };
        if core.scheduling.needs_admission() || path > ORDINARY {
            return false;
        }
        match observed_at {
            None => core.seat.set_chores(OBSERVED, false),
            Some(site) if core.observation.try_permit(site) => {}
            Some(_) => return false,
        }
        if path <= FENCED {
            core.seat.add_chores(if core.scheduling.is_last_admitted() { EVENTFUL } else { 0 });
            self.begin_solo();
        } else {
            let attempt = self.show_attempt();
            self.algorithm.begin(attempt);
        }
        true
    }

    #[inline(always)]
    fn begin_solo(&self) {
        let seat = &self.core.seat;
        if seat.has_chores(OWN_FENCES) {
            seat.local().registration.begin(E::ID);
        } else {
            seat.alone.begin(E::ID);
        }
    }

    /// Shows other threads an ordinary attempt, and ends any solo one.
    #[inline(always)]
    fn show_attempt(&mut self) -> Attempt {
        self.algorithm.prepare();
        let attempt = self.core.seat.local().registration.begin(E::ID);
        if is_in_place::<E>() && solo::is_leased() {
            solo::revoke(Some(attempt.thread()));
        }
        attempt
    }

    /// Begins an attempt, unless the transaction has to pause.
    #[inline(never)]
    pub(super) fn begin(&mut self, request: Request) -> Result<(), Pause> {
        let Core { seat, scheduling, observation, .. } = &mut self.core;
        seat.add_chores(EVENTFUL);
        observation.refresh(request.site);
        scheduling.check_lease(observation);
        let is_admitted = scheduling.needs_admission();
        if is_admitted {
            scheduling.admit(observation, request)?;
        }
        if (scheduling.steps_back(observation) || is_admitted) && scheduling.choose_path() {
            self.algorithm.see_everything();
        }
        let mut is_announced = false;
        if self.core.seat.is_solo() {
            self.begin_solo();
            if !self.core.observation.begin() {
                return Ok(());
            }
            // Only an ordinary attempt knows what it has read.
            self.core.seat.alone.end(E::ID);
            self.core.scheduling.step_aside();
            is_announced = true;
        }
        self.begin_ordinary(is_announced, request.runner)
    }

    fn begin_ordinary(&mut self, is_announced: bool, runner: Runner) -> Result<(), Pause> {
        let mut attempt = self.show_attempt();
        let Core { seat, scheduling, observation, .. } = &mut self.core;
        let (registration, token) = (&seat.local().registration, Token::of(E::ID));
        if !E::INFO.concurrent_irrevocable && token.bars_others() && !scheduling.holds_token() {
            scheduling.note_losers(registration.end());
            if runner == Runner::Task {
                return scheduling.put_off(observation, Wait::Irrevocable, None);
            }
            let begin = || registration.begin(E::ID);
            attempt = observation.waiting(Wait::Irrevocable, None, || token.wait_for_reopening(begin));
        }
        self.algorithm.begin(attempt);
        seat.solo().set_path(if scheduling.has_priority() { RESERVING } else { ORDINARY });
        let wants_accesses = is_announced || observation.begin();
        // This path also brings the next attempt here, to take the lease back.
        if (wants_accesses || scheduling.has_stepped_aside()) && is_in_place::<E>() && !scheduling.has_priority() {
            seat.solo().set_path(TRACED);
        }
        if scheduling.holds_token() {
            // SAFETY: the attempt has begun. If this dooms it, `irrevocable` and `commit` will see so.
            _ = unsafe { self.secure() };
        }
        Ok(())
    }

    /// Ends the live attempt, whose body has cancelled it, unless it may have done so on a state that never was.
    #[inline(never)]
    pub(super) unsafe fn cancel(&mut self, accesses: u64) -> Finish {
        self.core.tally.add(accesses);
        // SAFETY: this method's precondition.
        if self.core.doom.is_some() || unsafe { !self.saw_a_real_state() } {
            return Finish::Doomed;
        }
        self.core.seat.counters.cancels.add(1);
        // SAFETY: this method's precondition.
        unsafe { self.roll_back(None, |accesses| Event::Cancel { accesses }) };
        self.core.scheduling.finish(&self.core.observation);
        Finish::Eventful
    }

    /// If not, the live attempt is doomed.
    pub(super) unsafe fn saw_a_real_state(&mut self) -> bool {
        // SAFETY: this method's precondition.
        Self::IS_OPAQUE || self.core.scheduling.is_irrevocable() || unsafe { self.validate() }.is_ok()
    }

    /// Ends the live attempt without committing. The observer is told of `conflict`, or else of `event`.
    pub(super) unsafe fn roll_back(&mut self, conflict: Option<&Conflict>, event: fn(u64) -> Event<'static>) {
        let Core { seat, scheduling, observation, log, tally, .. } = &mut self.core;
        let (is_solo, local, accesses) = (seat.is_solo(), seat.local(), tally.of_attempt());
        // SAFETY: this method's precondition. A conflict's variable is one that this attempt accessed.
        unsafe {
            if is_solo {
                seat.solo().undo_from(0);
            } else {
                observation.report_accesses(&self.algorithm, false);
                self.algorithm.abort();
            }
            match conflict {
                Some(conflict) => observation.abort(conflict, accesses),
                None => observation.event(&event(accesses)),
            }
        }
        scheduling.note_losers(local.registration.end());
        self.algorithm.take_garbage(log.unlinked());
        seat.counters.wasted_accesses.add(accesses);
        log.settle(Ending { has_committed: false, is_solo, is_in_place: is_in_place::<E>() }, local);
        seat.set_chores(SWAPS, false);
        self.core.set_exhausted(None);
        self.core.forget_attempt(false);
    }

    /// Rolls back the live attempt, which cannot commit, and does what has to be done before the next. `Err` if that
    /// is to pause the transaction. `tidy` drops what earlier attempts returned.
    #[cold]
    #[inline(never)]
    pub(super) unsafe fn recover(&mut self, request: Request, tidy: &mut dyn FnMut()) -> Result<(), Pause> {
        let Request { site, runner, .. } = request;
        self.core.observation.set_site(site);
        self.core.seat.add_chores(EVENTFUL);
        let at = site.location;
        let Some(doom) = self.core.doom else {
            panic!("the transaction at {at} returned an `Abort` that is not of its present attempt");
        };
        assert!(
            !self.core.scheduling.is_irrevocable(),
            "the transaction at {at} asked to retry or restart after `irrevocable`, but must not run again"
        );
        let Doom::Conflict { conflict, tries } = doom else {
            // SAFETY: this method's precondition.
            return unsafe { self.block(site) };
        };
        self.core.seat.counters.aborts.add(1);
        let is_first = self.core.tally.of_attempt() == self.core.tally.of_transaction();
        let kept = self.core.seat.local().disposal.safe_len();
        // SAFETY: this method's precondition.
        unsafe { self.roll_back(Some(&conflict), |accesses| Event::Cancel { accesses }) };
        if !is_first && self.core.scheduling.holds_no_locks() {
            // A destructor may wait for one of them.
            self.core.scheduling.release_losers(&self.core.observation);
            // Or a transaction that keeps losing would hold a copy of each large value for each attempt.
            self.core.seat.local().disposal.free_between_attempts(kept, tidy);
        }
        let Core { scheduling, observation, tally, .. } = &mut self.core;
        scheduling.after_abort(observation, &conflict, tries, tally.of_transaction(), runner)?;
        if conflict.cause == Cause::Explicit && scheduling.progress().aborts >= RESTARTS_BETWEEN_PAUSES {
            scheduling.pause(observation);
            return Err(Pause::Restart);
        }
        Ok(())
    }

    /// Ends the live attempt, which has asked to retry. A solo one does not know what to wait for, and runs again.
    unsafe fn block(&mut self, site: Site) -> Result<(), Pause> {
        if self.core.seat.is_solo() {
            self.core.seat.counters.retries.add(1);
            // SAFETY: this method's precondition.
            unsafe { self.roll_back(None, |accesses| Event::Retry { accesses }) };
            self.core.scheduling.lose_lease();
            return Ok(());
        }
        let mut variables = Vec::new();
        self.algorithm.for_each_access(|var| variables.push(var.addr().get()));
        assert!(
            (!variables.is_empty() && self.core.tally.has_read()) || self.core.deadline.is_some(),
            "the transaction at {} asked to retry with nothing read, so nothing could wake it",
            site.location
        );
        let watch = Watch::new(variables, self.core.deadline);
        // SAFETY: this method's precondition.
        let current = unsafe { self.algorithm.reads_are_current() }.is_ok();
        self.core.seat.counters.retries.add(1);
        // SAFETY: this method's precondition.
        unsafe { self.roll_back(None, |accesses| Event::Retry { accesses }) };
        self.core.scheduling.pause(&self.core.observation);
        Err(if current { Pause::Blocked(watch) } else { Pause::Restart })
    }
}
