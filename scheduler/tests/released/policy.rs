//! `txsched::policy`.

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::time::Duration;

use txsched::policy::{Admission, Cause, Collision, Context, Entry, Opponent, ParseError, Policy, Resolution, ThreadId, ThreadPolicy, Verdict};

fn entry_fields(it: Entry) { let _: &'static str = it.name; let _: &'static str = it.summary; let _: &'static [&'static str] = it.parameters; }
fn entry_traits(it: Entry) -> impl Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug { it }

fn catalog() -> &'static [Entry] { txsched::policy::catalog() }

fn parse(text: &str) -> Result<Arc<dyn Policy>, ParseError> { txsched::policy::parse(text) }

fn parse_over(text: &str, manager: impl Policy) -> Result<Arc<dyn Policy>, ParseError> { txsched::policy::parse_over(text, manager) }

fn context_thread(it: &Context<'_>) -> ThreadId { Context::<'_>::thread(it) }
fn context_cores(it: &Context<'_>) -> usize { Context::<'_>::cores(it) }
fn context_now(it: &Context<'_>) -> Duration { Context::<'_>::now(it) }
fn context_random_below(it: &mut Context<'_>, bound: u64) -> u64 { Context::<'_>::random_below(it, bound) }
fn context_aborts(it: &Context<'_>) -> u32 { Context::<'_>::aborts(it) }
fn context_committed_accesses(it: &Context<'_>) -> u64 { Context::<'_>::committed_accesses(it) }
fn context_queue(it: &Context<'_>) -> Option<usize> { Context::<'_>::queue(it) }
fn context_memo<'s>(it: &'s mut Context<'_>) -> &'s mut u64 { Context::<'_>::memo(it) }
fn context_set_priority(it: &mut Context<'_>, priority: u64) { Context::<'_>::set_priority(it, priority) }
fn context_is_in_attempt(it: &Context<'_>, thread: ThreadId) -> bool { Context::<'_>::is_in_attempt(it, thread) }
fn context_wake(it: &mut Context<'_>, thread: ThreadId) { Context::<'_>::wake(it, thread) }
fn context_hand_over(it: &mut Context<'_>, thread: ThreadId) { Context::<'_>::hand_over(it, thread) }
fn context_report_level(it: &mut Context<'_>, level: f64, serializing: bool) { Context::<'_>::report_level(it, level, serializing) }
fn context_report_switch(it: &mut Context<'_>, level: f64, serializing: bool) { Context::<'_>::report_switch(it, level, serializing) }
fn context_report_queue(it: &mut Context<'_>, queue: usize, depth: usize) { Context::<'_>::report_queue(it, queue, depth) }
fn context_traits(it: Context<'static>) -> impl Unpin { it }

fn parse_error_traits(it: ParseError) -> impl Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Clone + Debug + PartialEq + Eq + Display + std::error::Error { it }

const _: Cause = Cause::ReadLocked;
const _: Cause = Cause::WriteLocked;
const _: Cause = Cause::StaleRead;
const _: Cause = Cause::Validation;
const _: Cause = Cause::Killed;
const _: Cause = Cause::NoSerializationPoint;
const _: Cause = Cause::Irrevocability;
const _: Cause = Cause::Explicit;
const fn cause_name(it: Cause) -> &'static str { Cause::name(it) }
fn cause_traits(it: Cause) -> impl Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug + PartialEq + Eq + Hash + Display { it }

fn policy<X: Policy>(it: X) -> impl Send + Sync + 'static { it }
fn policy_name<X: Policy>(it: &X) -> String { X::name(it) }
fn policy_for_thread<X: Policy>(it: &X) -> Box<dyn ThreadPolicy> { X::for_thread(it) }
fn policy_thresholds<X: Policy>(it: &X) -> Option<(f64, f64)> { X::thresholds(it) }
fn policy_has_shared_level<X: Policy>(it: &X) -> bool { X::has_shared_level(it) }
struct OwnPolicy;
impl Policy for OwnPolicy { fn name(&self) -> String { unreachable!() } fn for_thread(&self) -> Box<dyn ThreadPolicy> { unreachable!() } }
fn dyn_policy(_: &dyn Policy) {}

fn thread_policy<X: ThreadPolicy>(it: X) -> impl 'static + Sized { it }
fn thread_policy_begin<X: ThreadPolicy>(it: &mut X, cx: &mut Context<'_>) -> Admission { X::begin(it, cx) }
fn thread_policy_conflict<X: ThreadPolicy>(it: &mut X, cx: &mut Context<'_>, collision: &Collision) -> Resolution { X::conflict(it, cx, collision) }
fn thread_policy_abort<X: ThreadPolicy>(it: &mut X, cx: &mut Context<'_>, collision: &Collision) -> Verdict { X::abort(it, cx, collision) }
fn thread_policy_commit<X: ThreadPolicy>(it: &mut X, cx: &mut Context<'_>, count: u32) { X::commit(it, cx, count) }
fn thread_policy_leave<X: ThreadPolicy>(it: &mut X, cx: &mut Context<'_>) { X::leave(it, cx) }
struct OwnThreadPolicy;
impl ThreadPolicy for OwnThreadPolicy { fn abort(&mut self, _: &mut Context<'_>, _: &Collision) -> Verdict { unreachable!() } }
fn dyn_thread_policy(_: &dyn ThreadPolicy) {}

const _: fn(u32) -> Admission = Admission::Run;
const _: Admission = Admission::Park;
const _: fn(Duration) -> Admission = Admission::ParkFor;
const _: fn(usize) -> Admission = Admission::JoinQueue;
fn admission_traits(it: Admission) -> impl Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug + PartialEq + Eq { it }

const _: Resolution = Resolution::AbortSelf;
const _: Resolution = Resolution::AbortOpponent;
const _: fn(Duration) -> Resolution = Resolution::Wait;
fn resolution_traits(it: Resolution) -> impl Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug + PartialEq + Eq { it }

const _: Verdict = Verdict::Restart;
const _: Verdict = Verdict::Yield;
const _: fn(Duration) -> Verdict = Verdict::BackOff;
const _: Verdict = Verdict::SleepBehind;
const _: Verdict = Verdict::Escalate;
fn verdict_traits(it: Verdict) -> impl Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug + PartialEq + Eq { it }

fn collision_fields(it: Collision) { let _: Cause = it.cause; let _: Option<Opponent> = it.opponent; let _: u32 = it.tries; let _: u64 = it.accesses; }
fn collision_traits(it: Collision) -> impl Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug + PartialEq + Eq { it }

fn opponent_fields(it: Opponent) { let _: ThreadId = it.thread; let _: bool = it.live; let _: bool = it.waiting; let _: u64 = it.accesses; let _: u64 = it.priority; }
fn opponent_traits(it: Opponent) -> impl Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug + PartialEq + Eq { it }

const fn thread_id_index(it: ThreadId) -> usize { ThreadId::index(it) }
fn thread_id_traits(it: ThreadId) -> impl Send + Sync + Unpin + Copy + Debug + Ord + std::hash::Hash { it }
