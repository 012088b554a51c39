//! `txsched::engines`.

use std::fmt::{Debug, Display};
use std::num::{NonZeroU32, NonZeroUsize};
use std::panic::{RefUnwindSafe, UnwindSafe};

use txsched::Engine;
use txsched::engines::{Acas, Avstm, AvstmSs, Dstm, Info, Lsa, Ostm, Progress, Safety, Sser, SserClock, SserOptions, Tl2, Tl2Avstm, Tl2AvstmOptions, TryLock};

fn acas_traits(it: Acas) -> impl Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug + Default + PartialEq + Eq + Engine { it }

fn avstm_traits(it: Avstm) -> impl Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug + Default + PartialEq + Eq + Engine { it }

fn avstm_ss_traits(it: AvstmSs) -> impl Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug + Default + PartialEq + Eq + Engine { it }

fn dstm_traits(it: Dstm) -> impl Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug + Default + PartialEq + Eq + Engine { it }

fn info_fields(it: Info) { let _: &'static str = it.name; let _: &'static str = it.summary; let _: Safety = it.safety; let _: Progress = it.progress; let _: bool = it.concurrent_irrevocable; let _: bool = it.aborts_opponents; let _: bool = it.names_opponents; let _: bool = it.early_release; }
fn info_traits(it: Info) -> impl Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug + PartialEq + Eq { it }

fn lsa_traits(it: Lsa) -> impl Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug + Default + PartialEq + Eq + Engine { it }

fn ostm_traits(it: Ostm) -> impl Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug + Default + PartialEq + Eq + Engine { it }

const _: Progress = Progress::Blocking;
const _: Progress = Progress::ObstructionFree;
const _: Progress = Progress::LockFree;
fn progress_traits(it: Progress) -> impl Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug + PartialEq + Eq + Display { it }

const _: Safety = Safety::Opacity;
const _: Safety = Safety::StricterSerializability;
const _: Safety = Safety::StrictSerializability;
fn safety_traits(it: Safety) -> impl Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug + PartialEq + Eq + Display { it }

fn sser_traits(it: Sser) -> impl Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug + Default + PartialEq + Eq + Engine<Options = SserOptions> { it }

const _: SserClock = SserClock::None;
const _: SserClock = SserClock::Thread;
const _: fn(NonZeroUsize) -> SserClock = SserClock::Group;
fn sser_clock_traits(it: SserClock) -> impl Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug + Default + PartialEq + Eq { it }

fn sser_options_fields(it: SserOptions) { let _: SserClock = it.clock; }
fn sser_options_traits(it: SserOptions) -> impl Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug + Default + PartialEq + Eq { it }

fn tl2_traits(it: Tl2) -> impl Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug + Default + PartialEq + Eq + Engine { it }

fn tl2_avstm_traits(it: Tl2Avstm) -> impl Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug + Default + PartialEq + Eq + Engine<Options = Tl2AvstmOptions> { it }

fn tl2_avstm_options_fields(it: Tl2AvstmOptions) { let _: NonZeroU32 = it.aborts; let _: NonZeroU32 = it.calm; }
fn tl2_avstm_options_traits(it: Tl2AvstmOptions) -> impl Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug + PartialEq + Eq + Default { it }

fn try_lock_traits(it: TryLock) -> impl Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug + Default + PartialEq + Eq + Engine { it }
