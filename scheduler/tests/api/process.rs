//! What needs a process of its own: each test runs itself again in a child.

use std::cell::RefCell;
use std::env;
use std::process::Command;

use txsched::{Runtime, TVar, atomically};
use txsched_engines::threads::Registration;

use crate::OnDrop;
use crate::support::insistent::Insistent;
use crate::support::{guarded, on_threads, panic_of};

const CHILD: &str = "TXSCHED_TEST_CHILD";

/// Runs `test` in a child for each value of `TXSCHED_POLICY`, which it is given.
fn in_children(policies: &[&str], test: fn()) {
    if env::var_os(CHILD).is_some() {
        return guarded(test);
    }
    for policy in policies {
        let mut child = Command::new(env::current_exe().unwrap());
        child.args(["--exact", std::thread::current().name().unwrap()]).env(CHILD, "1").env("TXSCHED_POLICY", policy);
        let output = child.output().unwrap();
        let [stdout, stderr] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
        assert!(output.status.success() && stdout.contains("running 1 test"), "{policy}: {stdout}{stderr}");
    }
}

#[test]
fn the_environment_names_the_global_policy() {
    in_children(&["", "als:alpha=0.5"], || {
        let named = env::var("TXSCHED_POLICY").unwrap();
        assert_eq!(Runtime::global().policy_name(), if named.is_empty() { "auto" } else { &named });
    });
}

#[test]
fn unknown_policy_in_the_environment() {
    in_children(&["fastest"], || {
        for _ in 0..2 {
            let message = panic_of(&mut || atomically(|_| Ok(())));
            assert!(message.starts_with("TXSCHED_POLICY: unknown policy `fastest`; valid: suicide, "), "{message}");
        }
        assert_eq!(Runtime::new("auto").unwrap().atomically(|_| Ok(1)), 1);
    });
}

/// Registrations stand in for the other threads, as few systems allow that many.
#[test]
fn one_thread_too_many() {
    in_children(&[""], || {
        let var = TVar::new(0);
        let increment = || atomically(|tx| var.modify(tx, |n| n + 1));
        let mut others: Vec<_> = std::iter::from_fn(|| Registration::new().ok()).collect();
        assert_eq!(others.len(), 16_383);
        let message = panic_of(&mut || increment());
        assert_eq!(message, "at most 16383 threads that use transactions can be alive at once");
        others.pop();
        increment();
        assert_eq!(var.load(), 1);
    });
}

/// `exit` runs the thread's destructors though the attempt has not ended. A thread that was given its number would take
/// the attempt's locks for its own.
#[test]
fn exit_inside_a_transaction() {
    thread_local! {
        static LAST_WORDS: RefCell<OnDrop> = const { RefCell::new(OnDrop::NOTHING) };
    }
    in_children(&[""], || {
        let first = Registration::new().unwrap().id();
        LAST_WORDS.set(OnDrop::new(move || on_threads(1, &|_| assert_ne!(Registration::new().unwrap().id(), first))));
        let var = TVar::new(0);
        atomically(|tx| var.write(tx, 1).map(|()| std::process::exit(0)))
    });
}

/// The hook of the aborted attempt is still waiting to be dropped, and must not be left to another thread.
#[test]
fn exit_inside_a_commit_hook() {
    thread_local! {
        static LAST_WORDS: RefCell<OnDrop> = const { RefCell::new(OnDrop::NOTHING) };
    }
    struct Homebound(std::rc::Rc<std::thread::ThreadId>);
    impl Drop for Homebound {
        fn drop(&mut self) {
            if std::thread::current().id() != *self.0 {
                std::process::abort();
            }
        }
    }
    in_children(&[""], || {
        LAST_WORDS.set(OnDrop::new(|| on_threads(1, &|_| txsched::reclaim())));
        let mut captured = Some(Homebound(std::thread::current().id().into()));
        atomically(|tx| {
            if let Some(captured) = captured.take() {
                tx.on_commit(move || drop(captured));
                return tx.restart();
            }
            tx.on_commit(|| std::process::exit(0));
            Ok(())
        });
    });
}

/// A solo attempt keeps no handle of what it writes. In a new process a value this large is unmapped when it is freed.
#[test]
fn variable_freed_before_its_solo_writer_closes_a_branch() {
    const LARGE: usize = 160 << 10;
    fn test() {
        let (runtime, mut kept) = (Runtime::with_custom_policy(Insistent::SOLO), Some(TVar::new([0_u8; LARGE])));
        let result = runtime.atomically(|tx| {
            tx.nested(|tx| {
                if let Some(var) = kept.take() {
                    var.write(tx, [1; LARGE])?;
                    std::thread::spawn(move || drop(var)).join().unwrap();
                }
                Ok(Ok::<_, ()>(7))
            })
        });
        assert_eq!((result, runtime.stats().revocations), (Ok(7), 1));
    }
    in_children(&[""], || std::thread::Builder::new().stack_size(128 * LARGE).spawn(test).unwrap().join().unwrap());
}
