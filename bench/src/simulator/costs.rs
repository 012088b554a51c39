//! The cost file: what each step of a simulation takes.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::ops::RangeInclusive;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::agenda::Time;
use crate::{BadInput, Rng};

/// The value of the file's first key, which says what kind of file it is.
const FORMAT: &str = "txsched-costs";
/// The version of the format that is written, and the newest that is read.
const VERSION: u32 = 2;
const LONGEST_NS: f64 = 1e9;
/// Below these, a simulation would make no headway.
const SHORTEST_SLICE: Duration = Duration::from_micros(10);
const SHORTEST_TRANSACTION: Duration = Duration::from_nanos(1);

/// A length of time: picoseconds here, nanoseconds in the file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "f64", into = "f64")]
pub(crate) struct Span(pub(super) Time);

impl Span {
    /// A measured time. Noise can make a difference of two negative, and that is zero.
    pub(super) fn of_nanos(nanos: f64) -> Self {
        Self((nanos.clamp(0.0, LONGEST_NS) * 1e3).round() as Time)
    }

    pub(super) fn of(time: Duration) -> Self {
        Self(time.as_nanos().min(u128::from(u64::MAX >> 12)) as Time * 1000)
    }

    #[inline]
    pub(super) fn picos(self) -> Time {
        self.0
    }

    fn is_zero(&self) -> bool {
        self.0 == 0
    }

    pub fn nanos(self) -> f64 {
        self.0 as f64 / 1e3
    }

    /// This, give or take a quarter.
    #[inline]
    pub(super) fn varied(self, rng: &mut Rng) -> Time {
        self.0 - self.0 / 4 + rng.below(self.0 as usize / 2) as Time
    }
}

impl TryFrom<f64> for Span {
    type Error = String;

    fn try_from(nanos: f64) -> Result<Self, String> {
        match (0.0..=LONGEST_NS).contains(&nanos) {
            true => Ok(Self::of_nanos(nanos)),
            false => Err(format!("expected from 0 to {LONGEST_NS} nanoseconds, not {nanos:?}")),
        }
    }
}

impl From<Span> for f64 {
    fn from(span: Span) -> f64 {
        span.nanos()
    }
}

/// What the costs of a workload's own steps are multiplied by.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "f64", into = "f64")]
pub(crate) struct Slowness(f64);

impl Slowness {
    const RANGE: RangeInclusive<f64> = 0.01..=1e6;
    pub(super) const ONE: Self = Self(1.0);

    /// A measured one. It is 1 if nothing came of the measuring.
    pub(super) fn new(factor: f64) -> Self {
        let factor = if factor.is_finite() { factor.clamp(*Self::RANGE.start(), *Self::RANGE.end()) } else { 1.0 };
        Self((factor * 1e3).round() / 1e3)
    }

    pub(super) fn of(self, span: Span) -> Span {
        Span::of_nanos(span.nanos() * self.0)
    }
}

impl TryFrom<f64> for Slowness {
    type Error = String;

    fn try_from(factor: f64) -> Result<Self, String> {
        let (least, most) = Self::RANGE.into_inner();
        let refusal = || format!("expected a factor from {least} to {most}, not {factor:?}");
        Self::RANGE.contains(&factor).then_some(Self(factor)).ok_or_else(refusal)
    }
}

impl From<Slowness> for f64 {
    fn from(slowness: Slowness) -> f64 {
        slowness.0
    }
}

/// What a [rehearsal](super::rehearsal) found, for each way in which the attempts of one group of threads can run.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Rehearsal {
    pub ordinary: Slowness,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub solo: Option<Slowness>,
}

/// By workload with its flags, then by engine, then by group of threads.
type Rehearsals = BTreeMap<String, BTreeMap<String, BTreeMap<String, Rehearsal>>>;

/// The contents of a cost file. `docs/simulator.md` says what each key means and how it is measured.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Costs {
    format: String,
    version: u32,
    /// Where they come from, for the reader.
    #[serde(default)]
    pub source: String,
    pub machine: MachineCosts,
    pub lines: LineCosts,
    pub engines: BTreeMap<String, EngineCosts>,
    /// This and the next are new in version 2.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub recording: Option<RecordingCosts>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    workloads: Rehearsals,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct MachineCosts {
    pub time_slice_ns: Span,
    pub switch_ns: Span,
    pub yield_ns: Span,
    pub wake_ns: Span,
    pub wake_idle_ns: Span,
    pub wake_latency_ns: Span,
    pub timer_delay_ns: Span,
    pub clock_ns: Span,
    pub random_ns: Span,
    pub policy_call_ns: Span,
    #[serde(default, skip_serializing_if = "Span::is_zero")]
    pub revoke_ns: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct LineCosts {
    pub move_ns: Span,
    pub read_ns: Span,
    pub write_ns: Span,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sockets: Option<Sockets>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct RecordingCosts {
    pub transaction_ns: Span,
    pub sample_ns: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Sockets {
    /// How many each has.
    pub cores: NonZeroUsize,
    pub move_ns: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct EngineCosts {
    pub transaction_ns: Span,
    pub commit_ns: Span,
    pub abort_ns: Span,
    pub read_ns: Span,
    pub validate_ns: Span,
    pub write_ns: Span,
    pub boxed_read_ns: Span,
    pub boxed_write_ns: Span,
    pub release_ns: Span,
    #[serde(default, skip_serializing_if = "Span::is_zero")]
    pub revalidate_ns: Span,
    #[serde(default, skip_serializing_if = "Span::is_zero")]
    pub stalled_write_ns: Span,
    #[serde(default, skip_serializing_if = "Span::is_zero")]
    pub stalled_boxed_write_ns: Span,
    #[serde(default, skip_serializing_if = "Span::is_zero")]
    pub watched_write_ns: Span,
    #[serde(default, skip_serializing_if = "Span::is_zero")]
    pub visitor_ns: Span,
}

impl EngineCosts {
    /// Those of a workload that draws a number, in `own` time, for each access, and is otherwise so slow.
    pub(super) fn of_workload(mut self, own: Span, slowness: Slowness) -> Self {
        for span in [&mut self.read_ns, &mut self.write_ns, &mut self.boxed_read_ns, &mut self.boxed_write_ns] {
            *span = slowness.of(Span(span.0 + own.0));
        }
        for span in [&mut self.transaction_ns, &mut self.commit_ns, &mut self.release_ns, &mut self.revalidate_ns] {
            *span = slowness.of(*span);
        }
        // These run none of the workload's code, so they follow only a machine or a build that has turned out faster.
        for span in [&mut self.validate_ns, &mut self.abort_ns, &mut self.stalled_write_ns] {
            *span = slowness.of(*span).min(*span);
        }
        Self { transaction_ns: self.transaction_ns.max(Span::of(SHORTEST_TRANSACTION)), ..self }
    }
}

/// The accesses at which an engine that validates incrementally looks at all its earlier reads.
pub(super) const EARLY_READS: u64 = 9;

/// Another way for an engine's attempts to run, with costs of its own.
#[derive(Clone, Copy)]
pub(super) enum Path {
    /// With locks taken at commit.
    Commit,
    Solo,
}

impl Path {
    /// The key of its costs.
    pub fn key(self, engine: &str) -> String {
        match self {
            Self::Commit => format!("{engine}/commit"),
            Self::Solo => format!("{engine}/solo"),
        }
    }
}

impl Costs {
    pub(super) fn new(
        source: String,
        machine: MachineCosts,
        lines: LineCosts,
        engines: BTreeMap<String, EngineCosts>,
    ) -> Self {
        Self {
            format: FORMAT.to_owned(),
            version: VERSION,
            source,
            machine,
            lines,
            engines,
            recording: None,
            workloads: BTreeMap::new(),
        }
    }

    pub fn load(path: &std::path::Path) -> Result<Self, BadInput> {
        let text = txsched_traces::text::read(path).map_err(|error| BadInput::file(path, error))?;
        Self::parse(&text).map_err(|error| BadInput::file(path, error))
    }

    fn parse(text: &str) -> Result<Self, String> {
        let json: serde_json::Value = serde_json::from_str(text).map_err(|error| format!("not JSON: {error}"))?;
        if json["format"] != FORMAT {
            return Err(format!("`format`: expected \"{FORMAT}\", which marks a cost file"));
        }
        match json.get("version").map(serde_json::Value::as_u64) {
            None => return Err("missing key `version`".into()),
            Some(Some(newer)) if newer > VERSION.into() => {
                return Err(format!("`version` {newer} is newer than this txsched reads ({VERSION}); upgrade txsched"));
            }
            Some(Some(1..)) => {}
            Some(_) => return Err(format!("`version`: expected 1 to {VERSION}")),
        }
        // From the text again, as `json` has lost any key that is given twice.
        let costs: Self =
            serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_str(text)).map_err(|error| {
                let cause = error.inner().to_string().replace("f64", "nanoseconds").replace(" field ", " key ");
                match error.path().iter().next() {
                    Some(_) => format!("`{}`: {cause}", error.path()),
                    None => cause,
                }
            })?;
        let at_least = |key: &str, span: Span, least: Duration| match span >= Span::of(least) {
            true => Ok(()),
            false => Err(format!("`{key}`: expected at least {} nanoseconds", least.as_nanos())),
        };
        at_least("machine.time_slice_ns", costs.machine.time_slice_ns, SHORTEST_SLICE)?;
        for (name, engine) in &costs.engines {
            at_least(&format!("engines.{name}.transaction_ns"), engine.transaction_ns, SHORTEST_TRANSACTION)?;
        }
        Ok(costs)
    }

    /// Those of one real machine, for where this one cannot be measured.
    pub fn typical() -> Self {
        let costs = Self::parse(include_str!("../../tests/samples/costs-v2.json")).expect("the sample is valid");
        Self { source: format!("another machine ({})", costs.source), ..costs }
    }

    pub(super) fn workloads(&self) -> &Rehearsals {
        &self.workloads
    }

    pub fn workloads_mut(&mut self) -> &mut Rehearsals {
        self.version = VERSION;
        &mut self.workloads
    }

    /// Where they come from.
    pub fn description(&self) -> &str {
        if self.source.is_empty() { "a given file" } else { &self.source }
    }

    /// Multiplies what every operation of an engine costs.
    pub(super) fn scale_engines(&mut self, factor: f64) {
        for costs in self.engines.values_mut() {
            let EngineCosts { transaction_ns, commit_ns, abort_ns, read_ns, validate_ns, write_ns, .. } = costs;
            for span in [commit_ns, abort_ns, read_ns, validate_ns, write_ns, &mut *transaction_ns] {
                *span = Span::of_nanos(span.nanos() * factor);
            }
            *transaction_ns = Span::of(SHORTEST_TRANSACTION).max(*transaction_ns);
        }
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("costs are plain data") + "\n"
    }

    /// Those of the engine written as `name:options`.
    pub fn engine(&self, engine: &str) -> Result<EngineCosts, BadInput> {
        let name = engine.split(':').next().unwrap_or_default();
        let missing = || BadInput::new(format!("the cost file has no key `engines.{name}`; measure the costs again"));
        self.engines.get(name).copied().ok_or_else(missing)
    }

    pub(super) fn path(&self, engine: &str, path: Path) -> Option<EngineCosts> {
        self.engines.get(&path.key(engine)).copied()
    }

    #[cfg(test)]
    pub fn sample() -> Self {
        Self::parse(tests::SAMPLE).unwrap()
    }
}

#[cfg(test)]
mod tests {
    use super::Costs;

    pub const SAMPLE: &str = include_str!("../../tests/samples/costs-v1.json");

    #[test]
    fn version_1_is_read_and_written_unchanged() {
        assert_eq!(Costs::sample().to_json(), SAMPLE);
    }

    #[test]
    fn version_2_is_read_and_written_unchanged() {
        let sample = include_str!("../../tests/samples/costs-v2.json");
        assert_eq!(Costs::parse(sample).unwrap().to_json(), sample);
    }

    #[test]
    fn a_bad_file_names_the_key() {
        let refusal = |pointer: &str, value: serde_json::Value| {
            let mut json: serde_json::Value = serde_json::from_str(SAMPLE).unwrap();
            *json.pointer_mut(pointer).unwrap() = value;
            Costs::parse(&json.to_string()).unwrap_err()
        };
        for (pointer, value) in [
            ("/lines/move_ns", (-1).into()),
            ("/lines/move_ns", "80".into()),
            ("/machine/switch_ns", 1e300.into()),
            ("/machine/time_slice_ns", 0.into()),
            ("/engines/lsa/read_ns", ().into()),
            ("/engines/lsa/transaction_ns", 0.into()),
            ("/format", "txsched-calibration".into()),
            ("/version", 3.into()),
            ("/version", "1".into()),
        ] {
            let message = refusal(pointer, value);
            assert!(message.starts_with(&format!("`{}`", pointer[1..].replace('/', "."))), "{message}");
        }
        assert!(refusal("/lines", serde_json::json!({})).contains("missing key `move_ns`"));
        let slow = include_str!("../../tests/samples/costs-v2.json").replace("\"ordinary\": ", "\"ordinary\": -");
        assert!(Costs::parse(&slow).unwrap_err().contains(".ordinary`: expected a factor"));
        let edited = |to| Costs::parse(&SAMPLE.replace("\"move_ns\"", to)).unwrap_err();
        assert!(edited("\"mve_ns\"").contains("unknown key `mve_ns`"));
        assert!(edited("\"move_ns\": 1, \"move_ns\"").contains("duplicate key `move_ns`"));
    }
}
