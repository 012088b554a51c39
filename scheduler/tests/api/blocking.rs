//! Bodies that block on a lock, a channel or a thread pool. On the default engine and policy nobody waits for them.

use std::sync::{Mutex, mpsc};
use std::thread;
use std::time::Duration;

use txsched::{TArray, THashMap, TMap, TQueue, TVar};

use crate::support::paths::{Path, beside_a_stalled, counted, run};
use crate::support::{Flag, on_threads, panic_of, together};
use crate::{Tally, numbers};

on_both_paths!(
    stalled_writer_hides_its_writes_and_is_overtaken,
    stalled_writer_of_collections_is_overtaken,
    body_waits_for_a_lock_whose_holder_writes,
    escalated_body_waits_for_a_writer,
    body_waits_for_a_channel_that_a_waiter_feeds,
    body_waits_for_a_pool_whose_tasks_use_its_variables,
    transaction_in_a_task_that_a_body_runs,
    load_inside_a_body_is_no_part_of_it,
    load_beside_a_stalled_irrevocable,
    crowd_whose_bodies_share_a_lock,
);

fn stalled_writer_hides_its_writes_and_is_overtaken(path: Path) {
    let (count, text) = (TVar::new(1), TVar::new("a".to_owned()));
    let body = |tx: &mut txsched::Tx<'_>| count.modify(tx, |n| n * 10).and(text.update(tx, |text| text.push('s')));
    beside_a_stalled(path, &body, &mut || {
        assert_eq!((count.load(), text.load()), (1, "a".to_owned()));
        assert_eq!(run(&mut |tx| Ok((count.read(tx)?, text.read(tx)?))), (1, "a".to_owned()));
        assert_eq!(count.fetch_update(|n| Some(n + 1)), Ok(1));
        assert_eq!(text.swap("b".to_owned()), "a");
        run(&mut |tx| tx.irrevocable().and_then(|()| count.modify(tx, |n| n + 1)));
    });
    assert_eq!((count.load(), text.load()), (30, "bs".to_owned()));
}

fn stalled_writer_of_collections_is_overtaken(path: Path) {
    let (ordered, hashed, queue, array) = (TMap::new(), THashMap::new(), TQueue::new(), TArray::new(40, [0_u64; 2]));
    let fill = |tx: &mut txsched::Tx<'_>, keys: std::ops::Range<usize>| {
        keys.into_iter().try_for_each(|key| {
            ordered.insert(tx, key, key.to_string())?;
            hashed.insert(tx, key, key.to_string())?;
            queue.push(tx, key)?;
            array.modify(tx, key % 40, |[a, b]| [a + 1, b + 2])
        })
    };
    let lengths = || run(&mut |tx| Ok([ordered.len(tx)?, hashed.len(tx)?, queue.len(tx)?]));
    beside_a_stalled(path, &|tx| fill(tx, 40..80), &mut || {
        assert_eq!(lengths(), [0; 3]);
        run(&mut |tx| fill(tx, 0..40));
    });
    assert_eq!(lengths(), [80; 3]);
    assert_eq!(run(&mut |tx| queue.to_vec(tx)), Vec::from_iter(0..80));
    assert_eq!(run(&mut |tx| array.read_range(tx, ..)), [[2, 4]; 40]);
}

fn body_waits_for_a_lock_whose_holder_writes(path: Path) {
    let ([count], step, has_written) = (numbers(), Mutex::new(0), Flag::default());
    let mut held = Some(step.lock().unwrap());
    let waiter = || {
        path.take();
        run(&mut |tx| {
            count.modify(tx, |n| n + 1)?;
            has_written.raise();
            let step = *step.lock().unwrap();
            count.modify(tx, |n| n + step)
        });
    };
    together(&waiter, &mut || {
        has_written.wait();
        count.store(100);
        *held.take().unwrap() = 10;
    });
    assert_eq!(count.load(), 111);
}

/// Each attempt waits for a thread that overwrites what it has read, so it loses even with priority, which has to lapse.
fn escalated_body_waits_for_a_writer(path: Path) {
    let ([source, copy], escalations) = (numbers(), || txsched::Runtime::global().thread_stats().escalations);
    path.take();
    run(&mut |tx| {
        let seen = source.read(tx)?;
        if escalations() < 3 {
            on_threads(1, &|_| source.store(seen + 1));
        }
        copy.write(tx, seen)
    });
    assert_eq!((escalations(), copy.load()), (3, source.load()));
}

fn body_waits_for_a_channel_that_a_waiter_feeds(path: Path) {
    let ([asked, answer], (sender, receiver)) = (numbers(), mpsc::channel());
    path.take();
    asked.store(1);
    let feeder = || {
        let question = run(&mut |tx| asked.replace(tx, 0).and_then(|n| if n == 0 { tx.retry() } else { Ok(n) }));
        sender.send(question + 1).unwrap();
    };
    let (started, mut received) = (Flag::default(), None);
    together(&|| (started.wait(), feeder()).1, &mut || {
        run(&mut |tx| {
            asked.modify(tx, |n| n + 5)?;
            started.raise();
            answer.write(tx, *received.get_or_insert_with(|| receiver.recv().unwrap()))
        });
    });
    assert_eq!((asked.load(), answer.load()), (5, 2));
}

fn body_waits_for_a_pool_whose_tasks_use_its_variables(path: Path) {
    let ([total, visits], pool) = (numbers(), rayon::ThreadPoolBuilder::new().num_threads(2).build().unwrap());
    let tasks = Tally::default();
    path.take();
    run(&mut |tx| {
        total.write(tx, 7)?;
        let seen = pool.broadcast(|_| {
            tasks.add();
            run(&mut |tx| total.read(tx).and(visits.modify(tx, |n| n + 1)));
            total.load()
        });
        assert_eq!(seen, [0, 0]);
        total.modify(tx, |n| n + 1)
    });
    assert_eq!((total.load(), visits.load()), (8, tasks.get() as u64));
}

/// With one thread in the pool, the thread that waits inside the body is the one that runs the task.
fn transaction_in_a_task_that_a_body_runs(path: Path) {
    let ([count], pool) = (numbers(), rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap());
    pool.install(|| {
        path.take();
        run(&mut |tx| {
            count.modify(tx, |n| n + 1)?;
            let (seen, refusal) = rayon::join(|| count.load(), || panic_of(&mut || count.store(50)));
            assert!(seen == 0 && refusal.contains("pass `tx` instead"), "{seen}, {refusal}");
            Ok(())
        });
    });
    assert_eq!(count.load(), 1);
}

fn load_inside_a_body_is_no_part_of_it(path: Path) {
    let ([other], text, mut attempts) = (numbers(), TVar::new("old".to_owned()), 0);
    path.take();
    run(&mut |tx| {
        text.write(tx, "new".to_owned())?;
        let borrowed = text.read_ref(tx)?;
        assert_eq!((text.load().as_str(), borrowed.as_str()), ("old", "new"));
        assert_eq!(text.read(tx)?, "new");
        attempts += 1;
        let before = other.load();
        on_threads(1, &|_| other.store(before + 1));
        assert_eq!(other.load(), before + 1);
        Ok(())
    });
    assert_eq!((attempts, text.load().as_str()), (1, "new"));
}

fn load_beside_a_stalled_irrevocable(path: Path) {
    let (count, text) = (TVar::new(1), TVar::new("old".to_owned()));
    let body = |tx: &mut txsched::Tx<'_>| {
        tx.irrevocable()?;
        count.write(tx, 2)?;
        text.write(tx, "new".to_owned())
    };
    beside_a_stalled(path, &body, &mut || assert_eq!((count.load(), text.load().as_str()), (1, "old")));
    assert_eq!((count.load(), text.load().as_str()), (2, "new"));
}

/// Half take the lock inside their bodies and half around them, so a thread that has a turn often waits for one without.
fn crowd_whose_bodies_share_a_lock(path: Path) {
    let ([count], lock) = (numbers(), Mutex::new(()));
    path.take();
    on_threads(6, &|index| {
        for _ in 0..400 {
            let _around = (index % 2 == 0).then(|| lock.lock().unwrap());
            run(&mut |tx| {
                let before = count.read(tx)?;
                drop((index % 2 == 1).then(|| lock.lock().unwrap()));
                count.write(tx, before + 1)
            });
        }
    });
    assert_eq!(count.load(), 2400);
}

/// Runs `call` while two threads keep adding to `hot`, and so to the first of what a long transaction reads.
fn among_short_writers(hot: &TVar<u64>, call: &mut dyn FnMut()) {
    let over = Flag::default();
    let write = |_| {
        while !over.is_raised() {
            run(&mut |tx| hot.modify(tx, |n| n + 1));
        }
    };
    together(&|| on_threads(2, &write), &mut || {
        crate::support::until(|| hot.load() > 0);
        call();
        over.raise();
    });
}

#[test]
fn slow_transaction_starves_among_short_ones() {
    crate::support::guarded(|| {
        let [hot, done] = numbers();
        among_short_writers(&hot, &mut || {
            let stats = counted(&mut || {
                run(&mut |tx| {
                    let before = hot.read(tx)?;
                    thread::sleep(Duration::from_millis(6));
                    hot.write(tx, before + 1)?;
                    done.modify(tx, |n| n + 1)
                });
            });
            assert_eq!(stats.commits, 1);
        });
        assert_eq!(done.load(), 1);
    });
}

#[test]
fn long_transaction_starves_among_short_ones() {
    crate::support::guarded(|| {
        let ([hot], cells) = (numbers(), TArray::new(5000, 0_u64));
        among_short_writers(&hot, &mut || {
            run(&mut |tx| {
                let before = hot.read(tx)?;
                (0..cells.len()).try_for_each(|index| cells.modify(tx, index, |n| n + 1))?;
                hot.write(tx, before + 1)
            });
        });
        assert_eq!(run(&mut |tx| cells.fold(tx, .., 0, |sum, n| sum + n)), 5000);
    });
}
