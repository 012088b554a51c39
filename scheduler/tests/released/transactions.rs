//! Variables, transactions and runtimes.

use std::any::Any;
use std::fmt::{Debug, Display};
use std::ops::AddAssign;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::time::Instant;

use txsched::{Abort, Builder, DefaultEngine, Engine, JobError, JobHandle, Panic, Runtime, Stats, TVar, Transaction, Tx, TxResult};
use txsched::engines::{Info, Lsa};
use txsched::policy::{ParseError, Policy};

fn builder_default_e(it: Builder) -> Builder<Lsa> { it }
fn builder_policy<E: Engine>(it: Builder<E>, policy: &str) -> Builder<E> { Builder::<E>::policy(it, policy) }
fn builder_custom_policy<E: Engine>(it: Builder<E>, policy: impl Policy) -> Builder<E> { Builder::<E>::custom_policy(it, policy) }
fn builder_engine_options<E: Engine>(it: Builder<E>, options: E::Options) -> Builder<E> { Builder::<E>::engine_options(it, options) }
fn builder_seed<E: Engine>(it: Builder<E>, seed: u64) -> Builder<E> { Builder::<E>::seed(it, seed) }
fn builder_max_attempts<E: Engine>(it: Builder<E>, attempts: u32) -> Builder<E> { Builder::<E>::max_attempts(it, attempts) }
fn builder_queue_capacity<E: Engine>(it: Builder<E>, capacity: usize) -> Builder<E> { Builder::<E>::queue_capacity(it, capacity) }
fn builder_build<E: Engine>(it: Builder<E>) -> Result<Runtime<E>, ParseError> { Builder::<E>::build(it) }
fn builder_is_default<E: Engine>(it: Builder<E>) -> impl Default { it }
fn builder_is_debug<E: Engine>(it: Builder<E>) -> impl Debug { it }
fn builder_traits(it: Builder<Lsa>) -> impl Send + Sync + Unpin { it }

fn reclaim() { txsched::reclaim() }

const _: fn(Panic) -> JobError = JobError::Panicked;
const _: JobError = JobError::Abandoned;
fn job_error_traits(it: JobError) -> impl Send + Sync + Unpin + Debug + Display + std::error::Error { it }

fn job_handle_join<R>(it: JobHandle<R>) -> Result<R, JobError> { JobHandle::<R>::join(it) }
fn job_handle_is_finished<R>(it: &JobHandle<R>) -> bool { JobHandle::<R>::is_finished(it) }
fn job_handle_is_debug<R>(it: JobHandle<R>) -> impl Debug { it }
fn job_handle_traits(it: JobHandle<u32>) -> impl Send + Sync + Unpin { it }

fn panic_message(it: &Panic) -> Option<String> { Panic::message(it) }
fn panic_into_payload(it: Panic) -> Box<dyn Any + Send> { Panic::into_payload(it) }
fn panic_traits(it: Panic) -> impl Send + Sync + Unpin + Debug { it }

fn atomically<R>(body: impl FnMut(&mut Tx<'_>) -> TxResult<R>) -> R { txsched::atomically::<R>(body) }

fn transaction() -> Transaction<'static> { txsched::transaction() }

fn try_atomically<R, X>(body: impl FnMut(&mut Tx<'_>) -> TxResult<Result<R, X>>) -> Result<R, X> { txsched::try_atomically::<R, X>(body) }

fn runtime_default_e(it: Runtime) -> Runtime<Lsa> { it }
fn runtime_global() -> &'static Runtime { Runtime::global() }
fn runtime_new(policy: &str) -> Result<Runtime, ParseError> { Runtime::new(policy) }
fn runtime_with_custom_policy(policy: impl Policy) -> Runtime { Runtime::with_custom_policy(policy) }
fn runtime_builder<E: Engine>() -> Builder<E> { Runtime::<E>::builder() }
fn runtime_transaction<'s, E: Engine>(it: &'s Runtime<E>) -> Transaction<'s, E> { Runtime::<E>::transaction(it) }
fn runtime_atomically<E: Engine, R>(it: &Runtime<E>, body: impl FnMut(&mut Tx<'_, E>) -> TxResult<R>) -> R { Runtime::<E>::atomically::<R>(it, body) }
fn runtime_try_atomically<E: Engine, R, X>(it: &Runtime<E>, body: impl FnMut(&mut Tx<'_, E>) -> TxResult<Result<R, X>>) -> Result<R, X> { Runtime::<E>::try_atomically::<R, X>(it, body) }
fn runtime_submit<E: Engine, R: Send + 'static>(it: &Runtime<E>, body: impl FnMut(&mut Tx<'_, E>) -> TxResult<R> + Send + 'static) -> JobHandle<R> { Runtime::<E>::submit::<R>(it, body) }
fn runtime_stats<E: Engine>(it: &Runtime<E>) -> Stats { Runtime::<E>::stats(it) }
fn runtime_thread_stats<E: Engine>(it: &Runtime<E>) -> Stats { Runtime::<E>::thread_stats(it) }
fn runtime_policy_name<E: Engine>(it: &Runtime<E>) -> String { Runtime::<E>::policy_name(it) }
fn runtime_is_unwind_safe<E: Engine>(it: Runtime<E>) -> impl UnwindSafe { it }
fn runtime_is_ref_unwind_safe<E: Engine>(it: Runtime<E>) -> impl RefUnwindSafe { it }
fn runtime_is_default<E: Engine>(it: Runtime<E>) -> impl Default { it }
fn runtime_is_debug<E: Engine>(it: Runtime<E>) -> impl Debug { it }
fn runtime_traits(it: Runtime<Lsa>) -> impl Send + Sync + Unpin { it }

fn stats_fields(it: Stats) { let _: u64 = it.commits; let _: u64 = it.committed_accesses; let _: u64 = it.aborts; let _: u64 = it.wasted_accesses; let _: u64 = it.serialized; let _: u64 = it.mode_switches; let _: u64 = it.escalations; let _: u64 = it.retries; let _: u64 = it.cancels; }
fn stats_since(it: &Stats, earlier: &Stats) -> Stats { Stats::since(it, earlier) }
fn stats_efficiency(it: &Stats) -> Option<f64> { Stats::efficiency(it) }
fn stats_traits(it: Stats) -> impl Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug + Default + PartialEq + Eq + AddAssign { it }

fn transaction_default_e(it: Transaction<'static>) -> Transaction<'static, Lsa> { it }
fn transaction_label<'r, E: Engine>(it: Transaction<'r, E>, label: &'static str) -> Transaction<'r, E> { Transaction::<'r, E>::label(it, label) }
fn transaction_hint<'r, E: Engine>(it: Transaction<'r, E>, hint: usize) -> Transaction<'r, E> { Transaction::<'r, E>::hint(it, hint) }
fn transaction_atomically<'r, E: Engine, R>(it: Transaction<'r, E>, body: impl FnMut(&mut Tx<'_, E>) -> TxResult<R>) -> R { Transaction::<'r, E>::atomically::<R>(it, body) }
fn transaction_try_atomically<'r, E: Engine, R, X>(it: Transaction<'r, E>, body: impl FnMut(&mut Tx<'_, E>) -> TxResult<Result<R, X>>) -> Result<R, X> { Transaction::<'r, E>::try_atomically::<R, X>(it, body) }
fn transaction_submit<'r, E: Engine, R: Send + 'static>(it: Transaction<'r, E>, body: impl FnMut(&mut Tx<'_, E>) -> TxResult<R> + Send + 'static) -> JobHandle<R> { Transaction::<'r, E>::submit::<R>(it, body) }
fn transaction_try_submit<'r, E: Engine, R: Send + 'static, F: FnMut(&mut Tx<'_, E>) -> TxResult<R> + Send + 'static>(it: Transaction<'r, E>, body: F) -> Result<JobHandle<R>, F> { Transaction::<'r, E>::try_submit::<R, F>(it, body) }
fn transaction_is_clone<'r, E: Clone + Engine>(it: Transaction<'r, E>) -> impl Clone { it }
fn transaction_is_copy<'r, E: Copy + Engine>(it: Transaction<'r, E>) -> impl Copy { it }
fn transaction_is_debug<'r, E: Debug + Engine>(it: Transaction<'r, E>) -> impl Debug { it }
fn transaction_traits(it: Transaction<'static, Lsa>) -> impl Send + Sync + Unpin + UnwindSafe + RefUnwindSafe { it }

fn abort_traits(it: Abort) -> impl Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Debug + Display + std::error::Error { it }

fn tx_default_e(it: Tx<'static>) -> Tx<'static, Lsa> { it }
fn tx_retry<'t, E: Engine, T>(it: &mut Tx<'t, E>) -> TxResult<T> { Tx::<'t, E>::retry::<T>(it) }
fn tx_retry_until<'t, E: Engine>(it: &mut Tx<'t, E>, deadline: Instant) -> TxResult<()> { Tx::<'t, E>::retry_until(it, deadline) }
fn tx_or_else<'t, E: Engine, R>(it: &mut Tx<'t, E>, first: impl FnOnce(&mut Tx<'t, E>) -> TxResult<R>, second: impl FnOnce(&mut Tx<'t, E>) -> TxResult<R>) -> TxResult<R> { Tx::<'t, E>::or_else::<R>(it, first, second) }
fn tx_irrevocable<'t, E: Engine>(it: &mut Tx<'t, E>) -> TxResult<()> { Tx::<'t, E>::irrevocable(it) }
fn tx_on_commit<'t, E: Engine>(it: &mut Tx<'t, E>, hook: impl FnOnce() + 'static) { Tx::<'t, E>::on_commit(it, hook) }
fn tx_release<'t, E: Engine, T: Send + Sync + 'static>(it: &mut Tx<'t, E>, var: &TVar<T, E>) { Tx::<'t, E>::release::<T>(it, var) }
fn tx_restart<'t, E: Engine, T>(it: &mut Tx<'t, E>) -> TxResult<T> { Tx::<'t, E>::restart::<T>(it) }
fn tx_is_debug<E: Engine>(it: Tx<'_, E>) -> impl Debug { it }
fn tx_traits(it: Tx<'static, Lsa>) -> impl Unpin { it }

fn tx_result<T>(it: TxResult<T>) -> Result<T, Abort> { it }

fn engine<X: Engine>(it: X) -> impl Copy + Debug + Default + Eq + Send + Sync + 'static { it }
const fn engine_info<X: Engine>() -> Info { X::INFO }
fn engine_options<X: Engine>(it: X::Options) -> impl Clone + Default + Send + Sync + 'static { it }

fn t_var_default_e(it: TVar<u32>) -> TVar<u32, Lsa> { it }
fn t_var_new<T: Send + Sync + 'static>(value: T) -> TVar<T> { TVar::<T>::new(value) }
fn t_var_named<T: Send + Sync + 'static>(name: impl Into<String>, value: T) -> TVar<T> { TVar::<T>::named(name, value) }
fn t_var_with_engine<T: Send + Sync + 'static, E: Engine>(value: T) -> TVar<T, E> { TVar::<T, E>::with_engine(value) }
fn t_var_named_with_engine<T: Send + Sync + 'static, E: Engine>(name: impl Into<String>, value: T) -> TVar<T, E> { TVar::<T, E>::named_with_engine(name, value) }
fn t_var_read<T: Send + Sync + 'static + Clone, E: Engine>(it: &TVar<T, E>, tx: &mut Tx<'_, E>) -> TxResult<T> { TVar::<T, E>::read(it, tx) }
fn t_var_read_ref<'a, 't: 'a, T: Send + Sync + 'static, E: Engine>(it: &'a TVar<T, E>, tx: &mut Tx<'t, E>) -> TxResult<&'a T> { TVar::<T, E>::read_ref(it, tx) }
fn t_var_write<T: Send + Sync + 'static, E: Engine>(it: &TVar<T, E>, tx: &mut Tx<'_, E>, value: T) -> TxResult<()> { TVar::<T, E>::write(it, tx, value) }
fn t_var_replace<T: Send + Sync + 'static + Clone, E: Engine>(it: &TVar<T, E>, tx: &mut Tx<'_, E>, value: T) -> TxResult<T> { TVar::<T, E>::replace(it, tx, value) }
fn t_var_modify<T: Send + Sync + 'static + Clone, E: Engine>(it: &TVar<T, E>, tx: &mut Tx<'_, E>, change: impl FnOnce(T) -> T) -> TxResult<()> { TVar::<T, E>::modify(it, tx, change) }
fn t_var_load<T: Send + Sync + 'static + Clone, E: Engine>(it: &TVar<T, E>) -> T { TVar::<T, E>::load(it) }
fn t_var_ptr_eq<T: Send + Sync + 'static, E: Engine>(it: &TVar<T, E>, other: &TVar<T, E>) -> bool { TVar::<T, E>::ptr_eq(it, other) }
fn t_var_id<T: Send + Sync + 'static, E: Engine>(it: &TVar<T, E>) -> usize { TVar::<T, E>::id(it) }
fn t_var_is_send<T: Send + Sync + 'static, E: Engine>(it: TVar<T, E>) -> impl Send { it }
fn t_var_is_sync<T: Send + Sync + 'static, E: Engine>(it: TVar<T, E>) -> impl Sync { it }
fn t_var_is_unwind_safe<T: Send + Sync + RefUnwindSafe + 'static, E: Engine>(it: TVar<T, E>) -> impl UnwindSafe { it }
fn t_var_is_ref_unwind_safe<T: Send + Sync + RefUnwindSafe + 'static, E: Engine>(it: TVar<T, E>) -> impl RefUnwindSafe { it }
fn t_var_is_clone<T: Send + Sync + 'static, E: Engine>(it: TVar<T, E>) -> impl Clone { it }
fn t_var_is_default<T: Default + Send + Sync + 'static, E: Engine>(it: TVar<T, E>) -> impl Default { it }
fn t_var_is_debug<T: Send + Sync + 'static, E: Engine>(it: TVar<T, E>) -> impl Debug { it }
fn t_var_traits(it: TVar<u32, Lsa>) -> impl Unpin { it }

fn default_engine(it: DefaultEngine) -> Lsa { it }
