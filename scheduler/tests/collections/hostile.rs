//! Keys, values and closures that panic, or that contradict themselves.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};

use fastrand::Rng;
use txsched::{Engine, TQueue, Tx, TxResult};

use crate::items::{CHAOS, Call, FUSE, Item, Ordered, alive, on_both_maps};
use crate::owned::{commits, entries};
use crate::runtime;

type Pop<'a, E> = &'a dyn Fn(&mut Tx<'_, E>) -> TxResult<u32>;

/// Makes `call` with the user's code panicking after `fuse` calls, and catches that. `None` if it has.
fn caught<R>(fuse: u32, call: impl FnOnce() -> TxResult<R>) -> TxResult<Option<R>> {
    FUSE.set(Some(fuse));
    let result = catch_unwind(AssertUnwindSafe(call));
    FUSE.set(None);
    result.map_err(|panic| assert_eq!(panic.downcast_ref(), Some(&"planned"))).ok().transpose()
}

/// Each call is made with an ever longer fuse until it succeeds, and each try is committed. One that panics has then
/// taken effect whole or not at all. There are enough keys for the tree's root to split.
pub fn caught_panics_in_maps<E: Engine>() {
    on_both_maps::<E>(&|map| {
        let (runtime, mut model) = (runtime::<E>("auto"), BTreeMap::new());
        let others = |key| [Call::Insert(key, 1), Call::Modify(key, 2), Call::Update(key, 3), Call::Get(key)];
        let fill = (0..110).map(|key| if key % 2 == 0 { Call::Insert(key, 0) } else { Call::GetOrInsert(key, 0) });
        for call in fill.chain([7, 200].into_iter().flat_map(others)).chain((0..110).map(Call::Remove)) {
            let mut changed = model.clone();
            call.on(&mut changed);
            let mut is_done = false;
            for fuse in 0..1000 {
                commits(&runtime, &mut |tx| {
                    if let Call::Modify(key, _) | Call::Update(key, _) = call {
                        // So that the call finds a value of the attempt's own.
                        map.call(tx, Call::Update(key, model.get(&key).copied().unwrap_or(0)))?;
                    }
                    caught(fuse, || map.call(tx, call)).map(|result| is_done = result.is_some()).map(Ok)
                });
                if is_done {
                    break;
                } else if fuse % 8 == 7 || matches!(call, Call::Modify(..) | Call::Update(..)) {
                    let found = BTreeMap::from_iter(entries(&runtime, map));
                    assert!(found == model || found == changed, "{call:?} with a fuse of {fuse}");
                }
            }
            model = changed;
            assert_eq!((is_done, entries(&runtime, map)), (true, Vec::from_iter(model.clone())), "{call:?}");
        }
    });
}

pub fn caught_panics_at_the_ends<E: Engine>() {
    let (runtime, before) = (runtime::<E>("auto"), alive());
    let queue: TQueue<Item, E> = (0..40).map(Item::new).collect();
    let map: Ordered<E> = (0..40).map(|key| (Item::new(key), Item::new(key))).collect();
    let pops: [Pop<'_, E>; 2] = [&|tx| queue.peek(tx).and_then(|_| queue.pop(tx)).map(|item| item.get()), &|tx| {
        map.last(tx).and_then(|_| map.pop_first(tx)).map(|entry| entry.unwrap().1.get())
    }];
    for pop in pops {
        for expected in 0..40 {
            let (mut popped, mut fuses) = (None, 0..);
            while popped.is_none() {
                let fuse = fuses.next().unwrap();
                commits(&runtime, &mut |tx| caught(fuse, || pop(tx)).map(|result| popped = result).map(Ok));
            }
            assert_eq!(popped, Some(expected));
        }
    }
    assert_eq!(alive(), before);
}

/// Such keys get wrong answers, as from the maps of the standard library, but no entry is lost or dropped twice.
pub fn inconsistent_keys<E: Engine>() {
    on_both_maps::<E>(&|map| {
        let (runtime, mut rng, mut len) = (runtime::<E>("auto"), Rng::with_seed(5), 0);
        CHAOS.set(Some(0));
        for growth in [[90; 700], [0; 700]].concat() {
            let (call, mut had) = (Call::random(&mut rng, 300, growth), None);
            if !matches!(call, Call::GetOrInsert(..) | Call::Clear) {
                commits(&runtime, &mut |tx| map.call(tx, call).map(|result| had = result).map(Ok));
                len += usize::from(matches!((call, had), (Call::Insert(..), None)));
                len -= usize::from(matches!((call, had), (Call::Remove(_), Some(_))));
            }
        }
        CHAOS.set(None);
        assert_eq!(entries(&runtime, map).len(), len);
    });
}
