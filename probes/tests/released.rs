//! The public interface of `txsched-probes` 0.1.0, used item by item. If this does not compile, some user's program does not.
//!
//! Each function hands its arguments to the released item of the same name, so a signature may only grow more general.
//! Never change a line to make it compile. A later release adds its new items.

#![allow(dead_code, deprecated, clippy::all, reason = "it is only compiled, and repeats the signatures as released")]

use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::Path;
use std::str::FromStr;

use tracing::Subscriber;
use tracing_subscriber::Layer;
use tracing_subscriber::registry::LookupSpan;
use txsched_probes::{Options, Recording, SampleEvent, SpanLayer};

fn options_new() -> Options {
    Options::new()
}
fn options_sample_on(it: Options, event: impl Into<Option<SampleEvent>>) -> Options {
    Options::sample_on(it, event)
}
fn options_frequency(it: Options, samples: u32) -> Options {
    Options::frequency(it, samples)
}
fn options_estimate_cache_misses(it: Options, on: bool) -> Options {
    Options::estimate_cache_misses(it, on)
}
fn options_size_limit(it: Options, bytes: u64) -> Options {
    Options::size_limit(it, bytes)
}
fn options_record(it: &Options, dir: impl AsRef<Path>) -> std::io::Result<Recording> {
    Options::record(it, dir)
}
fn options_traits(it: Options) -> impl Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Clone + Debug + Default {
    it
}

const _: SampleEvent = SampleEvent::TaskClock;
const _: SampleEvent = SampleEvent::CacheMisses;
const _: SampleEvent = SampleEvent::PageFaults;
fn sample_event_traits(
    it: SampleEvent,
) -> impl Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Clone + Copy + Debug + PartialEq + Eq + FromStr<Err = String>
{
    it
}

fn recording_finish(it: Recording) -> std::io::Result<()> {
    Recording::finish(it)
}
fn recording_traits(it: Recording) -> impl Send + Sync + Unpin + Debug {
    it
}

fn record(dir: impl AsRef<Path>) -> std::io::Result<Recording> {
    txsched_probes::record(dir)
}

fn span_layer_new() -> SpanLayer {
    SpanLayer::new()
}
fn span_layer_is_layer<S: Subscriber + for<'a> LookupSpan<'a>>(it: SpanLayer) -> impl Layer<S> {
    it
}
fn span_layer_traits(it: SpanLayer) -> impl Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Clone + Debug + Default {
    it
}
