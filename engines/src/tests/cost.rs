//! The work of an access does not grow with its transaction. Work is counted in atomic steps, not timed.

use std::cell::Cell;
use std::rc::Rc;

use super::{alone, process};
use crate::drive::Variable;
use crate::engine::Engine;
use crate::for_each_engine;
use crate::sync::atomic::with_hook;

/// Steps an access, for a transaction that reads `size` variables and writes every other one. Another thread has
/// written them all, and commits elsewhere after every hundredth.
fn steps_an_access<E: Engine>(size: usize) -> f64 {
    let options = E::Options::default();
    let (mut large, mut other) = (process::<E>(&options), process::<E>(&options));
    let (vars, elsewhere) = ((0..size).map(|_| Variable::new(0)).collect::<Vec<_>>(), Variable::new(0));
    vars.iter().try_for_each(|var| other.write(var, 1)).and_then(|()| other.commit()).unwrap();

    let steps = Rc::new(Cell::new(0));
    let counted = steps.clone();
    let count = move || {
        counted.update(|steps| steps + 1);
        assert!(counted.get() < 100 * size, "over 100 steps an access");
    };
    with_hook(count, || {
        for (index, var) in vars.iter().enumerate() {
            assert_eq!(if index % 2 == 0 { large.read(var) } else { large.update(var, |_| 2) }, Ok(1));
            if index % 100 == 0 {
                other.update(&elsewhere, |value| value + 1).and_then(|_| other.commit()).unwrap();
            }
        }
        large.commit().unwrap();
    });
    steps.get() as f64 / size as f64
}

macro_rules! flat {
    ($name:ident, $engine:ty) => {
        #[test]
        fn $name() {
            let _alone = alone();
            let [small, large] = [1_000, 100_000].map(steps_an_access::<$engine>);
            assert!(large < 1.2 * small, "{small} steps an access among 1,000, but {large} among 100,000");
        }
    };
}
for_each_engine!(flat);
