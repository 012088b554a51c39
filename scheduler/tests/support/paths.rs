//! The default engine and policy, on each of the two paths that a transaction can take there.

use std::thread;

use txsched::{DefaultEngine, Runtime, Stats, TVar, Tx, TxResult};

use super::{Body, Flag, Run};

/// Makes two `#[test]`s of each function of a [`Path`], named `function::ordinary` and `function::solo`.
#[allow(unused_macros, reason = "each binary uses a part")]
macro_rules! on_both_paths {
    ($($test:ident),* $(,)?) => {
        $(mod $test {
            use $crate::support::{guarded, paths::Path};

            #[test]
            fn ordinary() {
                guarded(|| super::$test(Path::Ordinary));
            }

            #[test]
            fn solo() {
                guarded(|| super::$test(Path::Solo));
            }
        })*
    };
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Path {
    /// That of a new thread, for its first few hundred transactions.
    Ordinary,
    Solo,
}

impl Path {
    /// Puts the calling thread on this path. No other transaction may be running.
    pub fn take(self) {
        self.take_on(Runtime::global());
    }

    /// Only a revocation shows the solo path, so this commits until a lease has proved to be had, and then as long again.
    pub fn take_on(self, runtime: &Runtime) {
        if self == Self::Ordinary {
            return;
        }
        let (count, mut commits) = (TVar::new(0_u64), 1024);
        let commit = |times| (0..times).for_each(|_| runtime.run(&mut |tx| count.modify(tx, |n| n + 1)));
        loop {
            commit(commits);
            let before = runtime.thread_stats().revocations;
            runtime.run(&mut |tx| count.write(tx, 0).and_then(|()| count.write(tx, count.load())));
            if runtime.thread_stats().revocations > before {
                return commit(commits);
            }
            commits = (2 * commits).min(1 << 16);
        }
    }
}

/// A body that threads can share.
pub type Step<'a, R = ()> = &'a (dyn Fn(&mut Tx<'_>) -> TxResult<R> + Sync);

/// `atomically`, with the body behind a pointer.
pub fn run<R>(body: &mut Body<'_, DefaultEngine, R>) -> R {
    Runtime::global().run(body)
}

/// Runs `body`, and cancels it.
pub fn cancelled(body: &mut Body<'_, DefaultEngine, ()>) {
    assert_eq!(Runtime::global().try_run(&mut |tx| body(tx).map(|()| Err(0))), Err(0));
}

/// What the global runtime counts for the calling thread during `call`.
pub fn counted(call: &mut dyn FnMut()) -> Stats {
    let before = Runtime::global().thread_stats();
    call();
    Runtime::global().thread_stats().since(&before)
}

/// Runs `call` while another thread, on `path`, stands still at the end of `body`. That then goes on to commit.
pub fn beside_a_stalled(path: Path, body: Step<'_>, call: &mut dyn FnMut()) {
    /// Lets the other thread go on even if `call` fails.
    struct Release<'a>(&'a Flag);

    impl Drop for Release<'_> {
        fn drop(&mut self) {
            self.0.raise();
        }
    }

    let (stalled, released) = (Flag::default(), Flag::default());
    thread::scope(|scope| {
        scope.spawn(|| {
            path.take();
            run(&mut |tx| {
                body(tx)?;
                stalled.raise();
                released.wait();
                Ok(())
            });
        });
        stalled.wait();
        let _release = Release(&released);
        call();
    });
}
