//! Walks in pages through maps that change meanwhile, and the sets.

use std::collections::BTreeSet;
use std::hash::{BuildHasherDefault, DefaultHasher, Hasher};
use std::ops::Bound::{Excluded, Unbounded};
use std::thread;

use fastrand::Rng;
use txsched::{Cursor, DefaultEngine, THashMap, THashSet, TMap, TSet, atomically};

use crate::items::Poor;

const KEYS: u32 = 1200;

/// These are present throughout.
fn is_lasting(key: &u32) -> bool {
    key.is_multiple_of(40)
}

/// Walks with `page`, which also says whether there is more. All other keys are added and removed by turns: between two
/// pages, so that nodes surely split and vanish under the walk, and then by another thread.
fn walk(set: &(dyn Fn(u32, bool) + Sync), page: &mut dyn FnMut(usize) -> (Vec<u32>, bool)) {
    let churn = |is_present| (0..KEYS).filter(|key| !is_lasting(key)).for_each(|key| set(key, is_present));
    let mut whole_walk = |between: &dyn Fn(usize)| {
        let (mut met, mut goes_on, mut pages) = (BTreeSet::new(), true, 0);
        while goes_on {
            between(pages);
            let keys;
            (keys, goes_on) = page(1 + pages % 7);
            keys.into_iter().for_each(|key| assert!(met.insert(key), "{key} was met twice"));
            pages += 1;
        }
        assert!(met.into_iter().filter(is_lasting).eq((0..KEYS).filter(is_lasting)));
    };
    (0..KEYS).filter(is_lasting).for_each(|key| set(key, true));
    whole_walk(&|pages| {
        if pages < 12 {
            churn(pages % 2 == 0);
        }
    });
    thread::scope(|scope| {
        let other = scope.spawn(|| (0..4).for_each(|round| churn(round % 2 == 0)));
        while !other.is_finished() {
            whole_walk(&|_| ());
        }
    });
}

pub fn ordered() {
    let (map, mut after) = (TMap::new(), Unbounded);
    let set =
        |key, is_present| _ = atomically(|tx| if is_present { map.insert(tx, key, ()) } else { map.remove(tx, &key) });
    walk(&set, &mut |limit| {
        let keys = Vec::from_iter(atomically(|tx| map.page(tx, (after, Unbounded), limit)).iter().map(|entry| entry.0));
        assert!(keys.len() <= limit && keys.is_sorted());
        after = keys.last().map_or(Unbounded, |&last| Excluded(last));
        (keys, after != Unbounded)
    });
}

fn hashed_by<H: Hasher + Default>() {
    let (map, mut from) = (THashMap::<_, _, DefaultEngine, BuildHasherDefault<H>>::default(), Cursor::default());
    let set =
        |key, is_present| _ = atomically(|tx| if is_present { map.insert(tx, key, ()) } else { map.remove(tx, &key) });
    walk(&set, &mut |limit| {
        let (entries, next) = atomically(|tx| map.page(tx, from, limit));
        from = next.unwrap_or_default();
        (entries.iter().map(|entry| entry.0).collect(), next.is_some())
    });
}

pub fn hashed() {
    hashed_by::<DefaultHasher>();
    hashed_by::<Poor>();
}

pub fn sets() {
    let (ordered, hashed, mut model, mut rng) = (TSet::new(), THashSet::new(), BTreeSet::new(), Rng::with_seed(7));
    for _ in 0..1000 {
        let (item, choice) = (rng.u32(..200).to_string(), rng.u32(..4));
        let answers = atomically(|tx| match choice {
            0 => Ok([ordered.contains(tx, item.as_str())?, hashed.contains(tx, item.as_str())?]),
            1 => Ok([ordered.remove(tx, &item)?, hashed.remove(tx, &item)?]),
            _ => Ok([ordered.insert(tx, item.clone())?, hashed.insert(tx, item.clone())?]),
        });
        let expected = match choice {
            0 => model.contains(&item),
            1 => model.remove(&item),
            _ => model.insert(item),
        };
        assert_eq!(answers, [expected; 2]);
    }
    let all = Vec::from_iter(model.clone());
    atomically(|tx| {
        assert_eq!((ordered.to_vec(tx)?, ordered.page::<String>(tx, .., 5)?), (all.clone(), all[..5].to_vec()));
        let (page, next) = hashed.page(tx, Cursor::default(), usize::MAX)?;
        assert_eq!((BTreeSet::from_iter(page), next), (model.clone(), None));
        assert_eq!([ordered.len(tx)?, hashed.len(tx)?, hashed.to_vec(tx)?.len()], [all.len(); 3]);
        ordered.clear(tx).and(hashed.clear(tx))
    });
    assert!(atomically(|tx| Ok(ordered.is_empty(tx)? && hashed.is_empty(tx)?)));
}
