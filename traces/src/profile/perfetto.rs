//! `trace.json`: a recording's events in the Trace Event Format, which Perfetto opens.
//!
//! Attempts are sampled, so the attempt that won a conflict is seldom in the recording. An arrow
//! therefore joins two marks made for it, on the winner's track and on the loser's.

use std::cmp::Reverse;
use std::io::{self, Write};

use serde::Serialize;
use serde_json::{Value, json};

use super::Profile;
use crate::recording::{Event, EventKind, Outcome, ThreadId};

/// How every `trace.json` of ours begins.
pub(crate) const OPENING: &str = r#"{"otherData":{"generator":"txsched","version":1},"#;

/// How many readings the counters of all contention levels have together, at most.
const MAX_READINGS: usize = 20_000;

#[derive(Default, Serialize)]
struct Entry {
    ph: &'static str,
    name: String,
    #[serde(skip_serializing_if = "str::is_empty")]
    cat: &'static str,
    pid: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    tid: Option<u64>,
    ts: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    dur: Option<f64>,
    #[serde(flatten)]
    flow: Option<Flow>,
    #[serde(skip_serializing_if = "Value::is_null")]
    args: Value,
}

#[derive(Serialize)]
struct Flow {
    bind_id: usize,
    flow_out: bool,
    flow_in: bool,
}

impl Entry {
    fn new(ph: &'static str, name: String, at: u64, args: Value) -> Self {
        Self { ph, name, pid: 1, ts: micros(at), args, ..Self::default() }
    }

    fn on(self, thread: ThreadId) -> Self {
        Self { tid: Some(track_id(thread)), ..self }
    }

    fn slice(cat: &'static str, name: String, (start, end): (u64, u64), args: Value) -> Self {
        Self { cat, dur: Some(micros(end - start)), ..Self::new("X", name, start, args) }
    }
}

/// Track 0 is the kernel's idle thread to Perfetto, and track 1 the process's main thread.
fn track_id(thread: ThreadId) -> u64 {
    u64::from(thread) + 2
}

fn micros(nanos: u64) -> f64 {
    nanos as f64 / 1e3
}

impl Profile {
    /// Writes `trace.json`. A long recording's events are thinned evenly.
    pub fn write_trace(&self, mut out: impl Write) -> io::Result<()> {
        write!(out, r#"{OPENING}"displayTimeUnit":"ns","traceEvents":["#)?;
        let mut separator = "\n";
        let mut emit = |entry: Entry| {
            out.write_all(std::mem::replace(&mut separator, ",\n").as_bytes())?;
            Ok(serde_json::to_writer(&mut out, &entry)?)
        };
        let program = self.program.as_ref().map_or("program", |(name, _)| name);
        emit(Entry::new("M", "process_name".into(), 0, json!({ "name": program })))?;
        for &id in self.threads.keys() {
            let name = json!({ "name": self.names.thread(id) });
            emit(Entry::new("M", "thread_name".into(), 0, name).on(id))?;
        }
        self.emit_events(&mut emit)?;
        self.emit_levels(&mut emit)?;
        out.write_all(b"\n]}\n")
    }

    /// How many attempts, waits and queue events `trace.json` shows, and how many were recorded.
    pub fn traced_events(&self) -> (u64, u64) {
        let shown = self.kept.iter().map(|kind| kind.items.len() as u64).sum();
        (shown, self.kept.iter().map(|kind| kind.seen).sum())
    }

    fn emit_events(&self, emit: &mut impl FnMut(Entry) -> io::Result<()>) -> io::Result<()> {
        let mut events: Vec<&Event> = self.kept.iter().flat_map(|kind| &kind.items).collect();
        events.sort_by_key(|event| (event.thread, event.at, Reverse(event.end())));
        // The slices of a track must nest, so one that outlasts its parent is cut to fit.
        let mut open: Vec<(ThreadId, u64)> = Vec::new();
        for (index, event) in events.into_iter().enumerate() {
            while open.pop_if(|&mut (thread, end)| thread != event.thread || end <= event.at).is_some() {}
            let end = open.last().map_or(event.end(), |parent| parent.1.min(event.end()));
            open.push((event.thread, end));
            emit(self.entry(event, (event.at, end)))?;
            if let EventKind::Attempt { site, winner: Some(winner), .. } = event.kind {
                let mark = |name, at, flow_out: bool| Entry {
                    flow: Some(Flow { bind_id: index + 1, flow_out, flow_in: !flow_out }),
                    ..Entry::slice("conflict", name, (at, at), Value::Null)
                };
                let beats = format!("beats {}", self.names.site(site).label());
                emit(mark(beats, end.saturating_sub(2), true).on(winner))?;
                let loses = format!("loses to {}", self.names.thread(winner));
                emit(mark(loses, end.saturating_sub(1), false).on(event.thread))?;
            }
        }
        Ok(())
    }

    fn entry(&self, event: &Event, span: (u64, u64)) -> Entry {
        let names = &self.names;
        let entry = match event.kind {
            EventKind::Attempt { site, context, outcome, accesses, .. } => {
                let mut args = json!({ "accesses": accesses });
                if let spans @ [_, ..] = names.spans(context) {
                    args["spans"] = spans.join(" > ").into();
                }
                let mut ending = names.outcome_label(outcome);
                if let Outcome::Abort { variable, winner, .. } = outcome {
                    args["cause"] = std::mem::replace(&mut ending, "abort").into();
                    args["variable"] = names.variable_label(variable).into();
                    args["winner"] = names.winner_label(winner).into();
                }
                let name = format!("{ending}: {}", names.site(site).label());
                Entry::slice("attempt", name, span, args)
            }
            EventKind::Wait { kind, behind, .. } => {
                let args = behind.map(|id| json!({ "behind": names.thread(id) }));
                Entry::slice("wait", kind.label().into(), span, args.unwrap_or_default())
            }
            EventKind::QueueMove { from, to } => {
                Entry::slice("queue", format!("moves to queue {to}"), span, json!({ "from": from }))
            }
            EventKind::Escalation { site } => {
                let name = format!("escalated: {}", names.site(site).label());
                Entry::slice("scheduler", name, span, Value::Null)
            }
            EventKind::QueueDepth { queue, depth } => {
                return Entry::new("C", format!("queue {queue}"), event.at, json!({ "depth": depth }));
            }
            EventKind::Level { .. } => unreachable!("levels are kept in tracks"),
        };
        entry.on(event.thread)
    }

    fn emit_levels(&self, emit: &mut impl FnMut(Entry) -> io::Result<()>) -> io::Result<()> {
        let readings: usize = self.tracks.values().map(|track| track.readings.len()).sum();
        // An odd stride still meets both modes when every reading is a switch.
        let stride = readings.div_ceil(MAX_READINGS) | 1;
        for (&id, track) in &self.tracks {
            // Counters are known by name alone, and threads may share a name.
            let number = id.1.map_or(String::new(), |thread| format!(" {}", track_id(thread)));
            let name = format!("{}{number}: contention", self.track_name(id));
            for reading in track.readings.iter().step_by(stride) {
                let level = (f64::from(reading.level) * 1e3).round() / 1e3;
                let args = json!({ "level": level, "serialized": u8::from(reading.serialized) });
                emit(Entry::new("C", name.clone(), reading.at, args))?;
            }
        }
        Ok(())
    }
}
