//! A queue's sleeps and wake-ups under `loom`.

use std::sync::Arc;

use super::queue::{Next, Queue};
use crate::models::{outcomes, spawn};

/// The orders in which a worker gets the items of `submitters`, who each fill a queue of `capacity` from their list.
/// Nothing closes the queue, which would mend a lost wake-up.
fn deliveries(capacity: usize, submitters: &'static [&'static [u8]]) -> Vec<Vec<u8>> {
    outcomes(move || {
        let queue = Arc::new(Queue::new(capacity));
        let submit = |&items: &&'static [u8]| {
            let queue = queue.clone();
            spawn(move || {
                for &item in items {
                    queue.reserve();
                    queue.push(item);
                }
            })
        };
        let threads: Vec<_> = submitters.iter().map(submit).collect();
        let mut taken = Vec::new();
        while taken.len() < submitters.concat().len() {
            assert!(queue.len() <= capacity);
            if let Next::Item(item) = queue.pop(None) {
                taken.push(item);
            }
        }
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

#[test]
fn worker_asleep_in_a_closed_queue() {
    let slept = outcomes(|| {
        let queue = Arc::new(Queue::<u8>::new(1));
        let shared = queue.clone();
        let closer = spawn(move || shared.close());
        let wakes = std::iter::repeat_with(|| queue.pop(None)).take_while(|next| !matches!(next, Next::Closed)).count();
        closer.join().unwrap();
        wakes > 0
    });
    assert_eq!(slept, [false, true]);
}
