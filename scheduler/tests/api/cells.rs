//! Variables that live inside their owners: `TCell`, `TArray`, and the nodes of `TArc` and `TLink`.

use std::fmt::Debug;

use txsched::{TArc, TArray, TCell, TLink, TNode, Tx, atomically, reclaim};

use crate::support::paths::{Path, Step, beside_a_stalled, cancelled, run};
use crate::support::{guarded, on_threads, panic_of};
use crate::{OnDrop, Tally};

on_both_paths!(
    plain_data_of_every_shape_survives,
    wide_value_is_torn,
    swallowed_abort_shows_half_a_value,
    ranges_of_an_array,
    owner_dropped_in_mid_transaction,
    unlinked_node_is_dropped_under_its_reader,
    nodes_of_a_shared_stack_are_dropped_exactly_once,
);

fn survives<T: Copy + Debug + PartialEq + Send + Sync + 'static>(first: T, second: T) {
    let (cell, array) = (TArc::new((1_u8, TCell::new(first), TCell::new(first))), TArray::new(11, first));
    let write = |tx: &mut Tx<'_>| cell.enter(tx).1.write(tx, second).and(array.write(tx, 9, second));
    cancelled(&mut |tx| write(tx));
    run(&mut |tx| tx.nested(|tx| write(tx).map(Err::<(), ()>)).map(drop));
    assert_eq!((cell.1.load(), run(&mut |tx| array.read_range(tx, ..))), (first, vec![first; 11]));
    run(&mut |tx| write(tx));
    assert_eq!((cell.0, cell.1.load(), cell.2.load()), (1, second, first));
    assert_eq!(run(&mut |tx| array.read_range(tx, 3..))[5..], [first, second, first]);
}

fn plain_data_of_every_shape_survives(path: Path) {
    #[derive(Clone, Copy, Debug, PartialEq)]
    #[repr(align(64))]
    struct Aligned(u8);

    path.take();
    survives((), ());
    survives(false, true);
    survives([1_u8; 3], [255; 3]);
    survives([1_u8; 9], [255; 9]);
    survives((1_u8, 2_u64, 3_u16), (u8::MAX, u64::MAX, u16::MAX));
    survives(None, Some(7_u64));
    survives(u128::MAX, 1);
    survives("a pointer", "and its length");
    survives(Aligned(1), Aligned(2));
}

fn wide_value_is_torn(path: Path) {
    let array = TArray::new(9, [0_u64; 5]);
    path.take();
    on_threads(3, &|index| {
        for round in 0..600 {
            run(&mut |tx| {
                let sum = array.fold(tx, .., 0_u64, |sum, words| {
                    assert_eq!(words, [words[0]; 5]);
                    sum.wrapping_add(words[0])
                })?;
                assert_eq!(sum, 0);
                array.modify(tx, round % 9, |words| words.map(|word| word.wrapping_add(1)))?;
                array.modify(tx, index, |words| words.map(|word| word.wrapping_sub(1)))
            });
        }
    });
}

/// Half of one `&str` and half of another would be no string at all.
fn swallowed_abort_shows_half_a_value(path: Path) {
    const TEXTS: [&str; 3] = ["a", "a much longer text", "middling"];
    let (array, mut is_first) = (TArray::new(2, TEXTS[0]), true);
    path.take();
    run(&mut |tx| {
        array.write(tx, 0, TEXTS[2])?;
        array.read(tx, 1)?;
        on_threads(std::mem::take(&mut is_first).into(), &|_| run(&mut |tx| array.write(tx, 1, TEXTS[1])));
        for index in [0, 1, 0, 1] {
            _ = tx.nested(|tx| array.write(tx, index, TEXTS[index]).map(Err::<(), ()>));
            assert!(array.read(tx, index).ok().is_none_or(|text| TEXTS.contains(&text)));
        }
        Ok(())
    });
    assert_eq!(run(&mut |tx| array.read_range(tx, ..)), [TEXTS[2], TEXTS[1]]);
}

fn ranges_of_an_array(path: Path) {
    let (array, empty): (TArray<usize>, _) = ((0..20).collect(), TArray::new(0, 0));
    path.take();
    for (start, end) in (0..=20).flat_map(|end| (0..=end).map(move |start| (start, end))) {
        assert_eq!(run(&mut |tx| array.read_range(tx, start..end)), Vec::from_iter(start..end));
    }
    assert!(empty.is_empty() && run(&mut |tx| empty.read_range(tx, ..)).is_empty());
    let beyond: [Step<'_>; 3] =
        [&|tx| array.write(tx, 20, 0), &|tx| array.read(tx, 20).map(drop), &|tx| array.read_range(tx, ..=20).map(drop)];
    for access in beyond {
        let message = panic_of(&mut || run(&mut |tx| array.write(tx, 0, 9).and_then(|()| access(tx))));
        assert!(message.contains("out of"), "{message}");
    }
    assert_eq!(run(&mut |tx| array.read(tx, 0)), 0);
}

struct Node {
    value: TCell<usize>,
    next: TLink<Node>,
    _dropped: OnDrop,
}

fn node(value: usize, next: Option<&TNode<Node>>, dropped: &Tally) -> TArc<Node> {
    TArc::new(Node { value: TCell::new(value), next: TLink::new(next), _dropped: OnDrop::new(dropped.hook()) })
}

fn owner_dropped_in_mid_transaction(path: Path) {
    let (made, dropped) = (Tally::default(), Tally::default());
    for on_another_thread in [false, true] {
        path.take();
        run(&mut |tx| {
            let (owner, before) = (node(made.add(), None, &dropped), dropped.get());
            let (entered, array) = (owner.enter(tx), TArray::new(4, 0));
            entered.value.write(tx, 7).and(array.write(tx, 3, 1))?;
            if on_another_thread {
                std::thread::spawn(move || drop((owner, array))).join().unwrap();
            } else {
                drop((owner, array));
            }
            assert_eq!(entered.value.read(tx)?, 7);
            assert!(before + 1 < made.get() || dropped.get() == before);
            Ok(())
        });
        crate::support::until(|| dropped.get() == made.get());
    }
}

fn unlinked_node_is_dropped_under_its_reader(path: Path) {
    let dropped = Tally::default();
    let head = TArc::new(TLink::new(Some(&node(1, Some(&node(2, None, &dropped)), &dropped))));
    let walk = |tx: &mut Tx<'_>| {
        let Some(first) = head.enter(tx).read(tx)? else { return Ok(()) };
        first.next.read(tx)?.unwrap().value.write(tx, 3)
    };
    beside_a_stalled(path, &walk, &mut || {
        run(&mut |tx| head.enter(tx).write(tx, None));
        crate::support::linger();
        assert_eq!(dropped.get(), 0);
    });
    crate::support::until(|| dropped.get() == 2);
}

fn nodes_of_a_shared_stack_are_dropped_exactly_once(path: Path) {
    let (head, made, dropped) = (TArc::new(TLink::default()), Tally::default(), Tally::default());
    let push = |tx: &mut Tx<'_>, value| {
        let head = head.enter(tx);
        let top = node(value, head.read(tx)?, &dropped);
        made.add();
        head.write(tx, Some(&top))
    };
    let pop = |tx: &mut Tx<'_>| {
        let head = head.enter(tx);
        let top = head.read(tx)?.expect("this thread has pushed one");
        let next = top.next.read(tx)?;
        head.write(tx, next).map(|()| top.to_arc())
    };
    let popped = std::sync::Mutex::new(Vec::new());
    let work = |index: usize| {
        for value in 200 * index..200 * (index + 1) {
            run(&mut |tx| tx.or_else(|tx| push(tx, 0).and_then(|()| tx.retry()), |tx| push(tx, value)));
            cancelled(&mut |tx| pop(tx).map(drop));
            let top = run(&mut |tx| pop(tx));
            popped.lock().unwrap().push(top.value.load());
        }
    };
    path.take();
    work(0);
    on_threads(3, &|index| work(index + 1));
    let mut popped = popped.into_inner().unwrap();
    popped.sort_unstable();
    assert_eq!(popped, Vec::from_iter(0..800));
    crate::support::until(|| dropped.get() >= made.get());
    reclaim();
    assert_eq!(dropped.get(), made.get());
}

#[test]
fn stack_overflow_from_a_chain_of_nodes() {
    guarded(|| {
        let dropped = Tally::default();
        let first = (1..100_000).fold(node(0, None, &dropped), |next, value| node(value, Some(&next), &dropped));
        assert!(atomically(|tx| Ok(first.enter(tx).next.read(tx)?.is_some_and(|next| !next.ptr_eq(&first)))));
        drop(first);
        assert_eq!(dropped.get(), 100_000);
    });
}
