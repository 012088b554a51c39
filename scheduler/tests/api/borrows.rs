//! The default engine frees a value as soon as it finds nobody who may see it. These are readers that are easy to miss.

use std::sync::Arc;

use txsched::engines::{Lsa, Sser};
use txsched::policy::{Admission, Collision, Context, Policy, ThreadPolicy, Verdict};
use txsched::{Runtime, TVar, reclaim};

use crate::support::insistent::Insistent;
use crate::support::{Flag, Run, guarded, meanwhile, on_threads, runtime, together};
use crate::{OnDrop, Tally};

/// Small values are freed in batches. The oldest of this one is of the same moment as the borrowed one, but was written
/// by another thread, so the borrower could not have seen it.
#[test]
fn own_write_borrowed_while_a_batch_is_freed() {
    guarded(|| {
        let (runtime, [borrowed, other]) = (runtime::<Lsa>("yield"), [(); 2].map(|()| TVar::new([0_u64; 4])));
        let [is_borrowed, is_replaced] = <[Flag; 2]>::default();
        runtime.run(&mut |tx| other.write(tx, [1; 4]));
        reclaim();
        let borrow = || {
            other.load();
            runtime.run(&mut |tx| borrowed.write(tx, [7; 4]));
            let seen = runtime.run(&mut |tx| {
                let value = borrowed.read_ref(tx)?;
                is_borrowed.raise();
                is_replaced.wait();
                Ok(*value)
            });
            assert_eq!(seen, [7; 4]);
        };
        together(&borrow, &mut || {
            is_borrowed.wait();
            (0..200).for_each(|step| runtime.run(&mut |tx| [&other, &borrowed][step % 2].write(tx, [2; 4])));
            is_replaced.raise();
        });
    });
}

/// `sser` shares its code with `lsa`, but not its clock.
#[test]
fn solo_borrow_after_a_transaction_of_another_engine() {
    guarded(|| {
        let (dropped, var) = (Tally::default(), TVar::new(OnDrop::NOTHING));
        let solo = Runtime::with_custom_policy(Insistent::SOLO);
        // So that this thread has its number, and is not given that of the writer.
        solo.run(&mut |_| Ok(()));
        meanwhile(&|tx| var.write(tx, OnDrop::new(dropped.hook())));
        solo.run(&mut |_| Ok(()));
        runtime::<Sser>("yield").run(&mut |_| Ok(()));
        let mut first = true;
        solo.run(&mut |tx| {
            var.read_ref(tx)?;
            if std::mem::take(&mut first) {
                meanwhile(&|tx| var.write(tx, OnDrop::NOTHING));
                assert_eq!(dropped.get(), 0, "it was dropped under its reader");
            }
            var.read_ref(tx).map(drop)
        });
        assert_eq!(solo.stats().revocations, 1);
    });
}

/// A policy is called inside a transaction but between its attempts.
#[test]
fn load_by_a_policy() {
    /// Has itself replaced while it is being cloned.
    struct Setting(Option<(TVar<Setting>, Arc<()>)>);

    impl Clone for Setting {
        fn clone(&self) -> Self {
            let (var, alive) = self.0.clone().unwrap();
            on_threads(1, &|_| runtime::<Lsa>("yield").run(&mut |tx| var.write(tx, Self(None))));
            assert_eq!(Arc::strong_count(&alive), 2, "it was dropped under its reader");
            Self(None)
        }
    }

    #[derive(Clone)]
    struct Configured(TVar<Setting>);

    impl Policy for Configured {
        fn name(&self) -> String {
            "configured".into()
        }

        fn for_thread(&self) -> Box<dyn ThreadPolicy> {
            Box::new(self.clone())
        }
    }

    impl ThreadPolicy for Configured {
        fn begin(&mut self, _: &mut Context<'_>) -> Admission {
            self.0.load();
            Admission::Run(1)
        }

        fn abort(&mut self, _: &mut Context<'_>, _: &Collision) -> Verdict {
            Verdict::Yield
        }
    }

    guarded(|| {
        let var = TVar::new(Setting(None));
        var.store(Setting(Some((var.clone(), Arc::default()))));
        assert_eq!(Runtime::with_custom_policy(Configured(var)).run(&mut |_| Ok(7)), 7);
    });
}
