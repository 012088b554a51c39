//! The sleeps and wake-ups of the queues and of a job's handle, under `loom`.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Waker;

use txsched_engines::sync::atomic::AtomicBool;

use super::crew::{Crew, Pace};
use super::handle::Bell;
use super::slot::Promise;
use crate::models::{outcomes, spawn};

fn submit(crew: &Crew<u8>, queue: usize, item: u8) {
    let mut items = [item].into_iter();
    crew.push(queue, &mut items, false, true);
    while items.len() > 0 {
        crew.queues[queue].await_room(None);
        crew.push(queue, &mut items, false, true);
    }
}

fn release(crew: &Crew<u8>) {
    if crew.release() {
        crew.queues.iter().for_each(|queue| queue.close());
    }
}

fn drain(crew: &Crew<u8>, me: usize, most: usize) -> Vec<u8> {
    std::iter::from_fn(|| crew.next(me, &mut Pace::default(), |_| ())).take(most).collect()
}

/// Works as worker `me` until it has had `most` items.
fn work(crew: &Crew<u8>, me: usize, most: usize) -> Vec<u8> {
    let mut taken = Vec::new();
    while crew.rest(me, |_, _| true) {
        taken.extend(drain(crew, me, most - taken.len()));
        if taken.len() == most {
            break;
        }
        release(crew);
    }
    taken
}

/// The orders in which a worker gets the items of `submitters`, who each fill a queue of `capacity` from their list.
/// Nothing closes the queue, which would mend a lost wake-up.
fn deliveries(capacity: usize, submitters: &'static [&'static [u8]]) -> Vec<Vec<u8>> {
    outcomes(move || {
        let crew = Arc::new(Crew::new(1, capacity));
        let start = |&items: &&'static [u8]| {
            let crew = crew.clone();
            spawn(move || {
                items.iter().for_each(|&item| submit(&crew, 0, item));
                assert!(crew.queues[0].len() <= capacity);
            })
        };
        let threads: Vec<_> = submitters.iter().map(start).collect();
        let taken = work(&crew, 0, submitters.concat().len());
        threads.into_iter().for_each(|thread| thread.join().unwrap());
        taken
    })
}

#[test]
fn worker_asleep_beside_work() {
    assert_eq!(deliveries(4, &[&[1, 2]]), [[1, 2]]);
}

#[test]
fn submitter_asleep_beside_room() {
    assert_eq!(deliveries(1, &[&[1, 2]]), [[1, 2]]);
    assert_eq!(deliveries(2, &[&[1, 2, 3]]), [[1, 2, 3]]);
    assert_eq!(deliveries(1, &[&[1], &[2]]), [[1, 2], [2, 1]]);
}

/// The first worker never comes back from its first item.
#[test]
fn worker_asleep_beside_a_stuck_one() {
    let stolen = outcomes(|| {
        let crew = Arc::new(Crew::new(2, 4));
        let shared = crew.clone();
        let thief = spawn(move || work(&shared, 1, 1));
        crew.push(0, &mut [1].into_iter(), false, false);
        if crew.next(0, &mut Pace::default(), |_| ()).is_some() {
            submit(&crew, 0, 2);
        }
        thief.join().unwrap()
    });
    assert!(stolen.contains(&vec![2]));
}

#[test]
fn workers_end_while_an_item_is_being_stolen_or_never() {
    let stolen = outcomes(|| {
        let (crew, has_run) = (Arc::new(Crew::new(2, 4)), Arc::new(AtomicBool::new(false)));
        submit(&crew, 0, 1);
        release(&crew);
        let shared = (crew.clone(), has_run.clone());
        let thief = spawn(move || {
            while shared.0.rest(1, |_, _| true) {
                shared.1.store(true, Relaxed);
                drain(&shared.0, 1, usize::MAX);
                release(&shared.0);
            }
        });
        let is_stolen = drain(&crew, 0, usize::MAX).is_empty();
        if crew.release() {
            assert!(!is_stolen || has_run.load(Relaxed));
            crew.queues.iter().for_each(|queue| queue.close());
        }
        thief.join().unwrap();
        is_stolen
    });
    assert_eq!(stolen, [false, true]);
}

/// An outcome that `loom` reports if it is leaked, or read before its writing is seen.
type Checked = loom::sync::Arc<loom::cell::Cell<u8>>;

fn filling() -> (super::slot::Receipt<Checked>, loom::thread::JoinHandle<bool>) {
    let (promise, receipt) = Promise::<(), Checked>::new(());
    let promise = promise.into_raw().as_ptr().expose_provenance();
    let worker = spawn(move || {
        let raw = std::ptr::NonNull::new(std::ptr::with_exposed_provenance_mut(promise)).unwrap();
        // SAFETY: it is the promise made above, used once.
        unsafe { Promise::<(), Checked>::from_raw(raw) }.fill(Checked::new(7.into())).is_none()
    });
    (receipt, worker)
}

#[test]
fn handle_asleep_beside_its_result() {
    let slept = outcomes(|| {
        let ((mut receipt, worker), bell) = (filling(), Arc::<Bell>::default());
        let sleeps = receipt.subscribe(Waker::noop()) && receipt.subscribe(&Waker::from(bell.clone()));
        if sleeps {
            bell.wait();
        }
        assert_eq!(receipt.take().map(|outcome| outcome.get()), Some(7));
        assert!(worker.join().unwrap());
        sleeps
    });
    assert_eq!(slept, [false, true]);
}

#[test]
fn result_of_a_dropped_handle_is_leaked() {
    let delivered = outcomes(|| {
        let (receipt, worker) = filling();
        drop(receipt);
        worker.join().unwrap()
    });
    assert_eq!(delivered, [false, true]);
}
