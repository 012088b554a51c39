//! The engines by name, and what each cannot do for a policy.

use txsched::{Engine, policy};
use txsched_engines::Info;

use super::{Configuration, Run};
use crate::{BadInput, Error};

/// An engine, without its type.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub info: Info,
    check: fn(&str) -> Result<(), String>,
    pub run: fn(&Configuration) -> Result<Run, Error>,
}

#[allow(clippy::vec_init_then_push, reason = "the registry expands to statements")]
fn registry() -> Vec<Entry> {
    let mut entries = Vec::new();
    macro_rules! add {
        ($module:ident, $engine:ty) => {
            entries.push(Entry {
                info: <$engine>::INFO,
                check: |options| <$engine>::parse_options(options).map(drop),
                run: Configuration::run_on::<$engine>,
            })
        };
    }
    txsched_engines::for_each_engine!(add);
    entries
}

/// Every engine.
pub fn engines() -> Vec<Info> {
    registry().iter().map(|entry| entry.info).collect()
}

/// Looks up the name in `name:options`, and returns the options too.
pub(super) fn find(text: &str) -> Result<(Entry, &str), BadInput> {
    let (name, options) = text.split_once(':').unwrap_or((text, ""));
    let entry = registry().into_iter().find(|entry| entry.info.name == name).ok_or_else(|| {
        let names: Vec<_> = engines().iter().map(|engine| engine.name).collect();
        BadInput::new(format!("unknown engine `{}`; valid: {}", name.escape_debug(), names.join(", ")))
    })?;
    Ok((entry, options))
}

/// The engine written as `name:options`, if both are valid.
pub(crate) fn check(text: &str) -> Result<Info, BadInput> {
    let (entry, options) = find(text)?;
    (entry.check)(options).map_err(BadInput::new)?;
    Ok(entry.info)
}

/// What happens instead, wherever a built-in policy asks for something that the engine cannot do.
pub fn caveats(engine: &Info, policy: &str) -> Vec<String> {
    let find = |name: &str| policy::catalog().iter().find(|entry| entry.name == name);
    let name = policy.split(':').next().unwrap_or_default();
    let Some(entry) = find(name).or_else(|| find("pa1").filter(|_| name.starts_with("pa"))) else { return Vec::new() };
    let aborts_opponents = match policy.split(':').find_map(|part| find(part.strip_prefix("manager=")?)) {
        Some(manager) => manager.aborts_opponents,
        // The default manager of every serialization rule aborts opponents.
        None => entry.aborts_opponents || entry.parameters.contains(&"manager"),
    };
    let caveats = [
        (aborts_opponents && !engine.aborts_opponents)
            .then_some("cannot abort an opponent: where the manager would, the transaction aborts itself"),
        (entry.follows_winners && !engine.names_opponents)
            .then_some("cannot name a live opponent: a loser has nobody to wait behind, and restarts"),
    ];
    caveats.into_iter().flatten().map(|caveat| format!("{} {caveat}", engine.name)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_caveat_needs_both_a_policy_that_asks_and_an_engine_that_cannot() {
        let mut engine = engines()[0];
        (engine.aborts_opponents, engine.names_opponents) = (false, false);
        for (policy, count) in [("yield", 0), ("karma", 1), ("car", 1), ("pa7", 2), ("als:manager=backoff", 1)] {
            assert_eq!(caveats(&engine, policy).len(), count, "{policy}");
        }
        (engine.aborts_opponents, engine.names_opponents) = (true, true);
        assert!(caveats(&engine, "als").is_empty());
    }
}
