//! The token: on `lsa`, where others run beside its holder, and on `tl2`, where the holder runs alone.

use txsched_engines::{Engine, Lsa, Tl2};

use super::{Part, World, explore};

/// Reads before and after it becomes irrevocable, and returns how often it got that far.
fn irrevocable<E: Engine>(world: &World<E>) -> u64 {
    let mut runs = 0;
    world.run(&mut |tx| {
        let before = world.vars[0].read(tx)?;
        tx.irrevocable()?;
        runs += 1;
        world.add(tx, 1, 1)?;
        world.vars[0].write(tx, before + 1).map(|()| runs)
    })
}

fn ordinary<E: Engine>(world: &World<E>) -> u64 {
    world.run(&mut |tx| world.add(tx, 1, 1).and_then(|_| world.add(tx, 0, 1)).map(|_| 0))
}

fn two_irrevocables<E: Engine>() {
    assert_eq!(explore("yield", [irrevocable as Part<E>; 2]), [([1, 1], [2, 2])]);
}

fn irrevocable_and_ordinary<E: Engine>() {
    assert_eq!(explore("yield", [irrevocable as Part<E>, ordinary]), [([1, 0], [2, 2])]);
}

#[test]
fn handed_from_one_holder_to_the_next() {
    two_irrevocables::<Lsa>();
    two_irrevocables::<Tl2>();
}

#[test]
fn holder_beside_another_transaction() {
    irrevocable_and_ordinary::<Lsa>();
}

#[test]
fn holder_alone() {
    irrevocable_and_ordinary::<Tl2>();
}

/// The second time, the holder has to wait for the thread that it barred the first time.
#[test]
fn holder_alone_twice() {
    let parts: [Part<Tl2>; 2] = [|world| irrevocable(world) + irrevocable(world), ordinary];
    assert_eq!(explore("yield", parts), [([2, 0], [3, 3])]);
}
