//! What a recording calls a variable.

use std::hash::BuildHasher;
use std::panic::Location;
use std::sync::{Arc, LazyLock};

use parking_lot::Mutex;
use rustc_hash::{FxBuildHasher, FxHashMap};
use txsched::observe::{self, Variable};
use txsched_traces::recording::{Member, Part, VarId};

/// At most this many collections get a stand-in of their own.
const MAX_STAND_INS: usize = 1024;
/// Longer keys are cut.
const MAX_KEY: usize = 200;

/// Tells a variable from an earlier one at the same address, unless both have the same name and creation site. A word
/// of a collection has an id for each part that it serves.
pub(crate) fn id(variable: &Variable<'_>) -> VarId {
    let part = variable.within.and_then(|within| within.part);
    FxBuildHasher.hash_one((variable.id, std::ptr::from_ref(variable.location), variable.name, part))
}

/// Its place in a collection. The variables inside a `TArc` are the user's own, and have none.
pub(crate) fn member(variable: &Variable<'_>) -> Option<Member> {
    let within = variable.within?;
    let (collection, has_keys) = match within.kind {
        "TArc" => return None,
        "THashMap" | "TMap" => ("map", true),
        "TQueue" => ("queue", false),
        "TArray" => ("array", false),
        other => (other, false),
    };
    let part = match within.part {
        Some(observe::Part::Key(key)) => Part::Entry { key: Some(key.chars().take(MAX_KEY).collect()), number: 0 },
        Some(observe::Part::Index(index)) => Part::Index(index as u64),
        Some(observe::Part::Front) => Part::Front,
        Some(observe::Part::Back) => Part::Back,
        None if has_keys => Part::Entry { key: None, number: variable.id as u64 },
        None => Part::Structure,
    };
    Some(Member { collection: collection.into(), part })
}

type Place = &'static Location<'static>;

/// A name and a line for each collection that has neither, by its id. The threads of a recording share it.
pub(crate) type StandIns = Arc<Mutex<FxHashMap<usize, (&'static str, Place)>>>;

/// Gives a line of the user's to what the standard library made for the user, as `collect` and `map(TVar::new)` do.
pub(crate) struct Locator {
    all: StandIns,
    /// Those of `all` that this thread has met.
    met: FxHashMap<usize, (&'static str, Place)>,
    is_in_library: FxHashMap<*const Location<'static>, bool>,
}

impl Locator {
    pub fn new(all: StandIns) -> Self {
        Self { all, met: FxHashMap::default(), is_in_library: FxHashMap::default() }
    }

    /// `variable` as it is to be recorded, where the transaction at `user` has used it.
    pub fn locate<'a>(&mut self, variable: &Variable<'a>, user: Place) -> Variable<'a> {
        let is_in_library = || {
            let file = variable.location.file().replace('\\', "/");
            ["library/core/src/", "library/alloc/src/", "library/std/src/"].iter().any(|folder| file.contains(folder))
        };
        if !*self.is_in_library.entry(variable.location).or_insert_with(is_in_library) {
            return *variable;
        }
        let collection = variable.within.filter(|within| within.kind != "TArc");
        let (name, location) =
            collection.and_then(|it| self.stand_in(it.id, user)).unwrap_or(("unnamed, used here", user));
        Variable { name: variable.name.or(Some(name)), location, ..*variable }
    }

    fn stand_in(&mut self, id: usize, user: Place) -> Option<(&'static str, Place)> {
        static NAMES: LazyLock<Vec<String>> =
            LazyLock::new(|| (1..=MAX_STAND_INS).map(|number| format!("unnamed {number}, first used here")).collect());
        if !self.met.contains_key(&id) {
            let mut all = self.all.lock();
            let stand_in = all.get(&id).copied().or_else(|| Some((NAMES.get(all.len())?.as_str(), user)))?;
            all.insert(id, stand_in);
            self.met.insert(id, stand_in);
        }
        self.met.get(&id).copied()
    }
}
