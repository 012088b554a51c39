//! The channels and the semaphore.

use std::pin::Pin;
use std::sync::Mutex;
use std::sync::mpsc::{RecvError, SendError, TryRecvError, TrySendError};
use std::task::{Context, Poll, Waker};

use futures_executor::block_on;
use txsched::sync::{BroadcastError, Broadcaster, Permit, Semaphore, Sender, bounded_channel, channel};
use txsched::{atomically, atomically_async, try_atomically, watched_variables};

use crate::Tally;
use crate::support::{fail, guarded, on_threads, panic_of, together, until};

#[test]
fn full_and_closed_channels_give_the_item_back() {
    guarded(|| {
        let (sender, receiver) = bounded_channel(2);
        assert_eq!(atomically(|tx| receiver.try_recv(tx)), Err(TryRecvError::Empty));
        atomically(|tx| sender.send_all(tx, [1, 2])).unwrap();
        assert_eq!(atomically(|tx| sender.try_send(tx, 3)), Err(TrySendError::Full(3)));
        assert!(panic_of(&mut || _ = atomically(|tx| sender.send_all(tx, [3, 4, 5]))).contains("can never fit"));
        atomically(|tx| receiver.close(tx));
        assert_eq!(atomically(|tx| sender.send(tx, 3)), Err(SendError(3)));
        assert_eq!(atomically(|tx| sender.try_send(tx, 3)), Err(TrySendError::Disconnected(3)));
        assert_eq!(atomically(|tx| sender.send_all(tx, [3, 4])), Err(SendError(vec![3, 4])));
        assert_eq!([0, 1, 9, 9].map(|limit| atomically(|tx| receiver.drain(tx, limit))), [&[][..], &[1], &[2], &[]]);
        assert_eq!(atomically(|tx| receiver.try_recv(tx)), Err(TryRecvError::Disconnected));
    });
}

#[test]
fn waiter_never_learns_that_the_other_side_is_gone() {
    guarded(|| {
        let (sender, receiver) = bounded_channel(1);
        let mut senders = vec![sender.clone(), sender];
        together(&|| assert_eq!(atomically(|tx| receiver.recv(tx)), Err::<u8, _>(RecvError)), &mut || {
            until(|| watched_variables() > 0);
            senders.pop();
            assert!(!atomically(|tx| receiver.is_closed(tx)));
            senders.pop();
        });
        let (sender, receiver) = bounded_channel(1);
        let mut receiver = Some(receiver);
        let send = |item| block_on(atomically_async(|tx| sender.send(tx, item)));
        together(&|| assert_eq!([send(1), send(2)], [Ok(()), Err(SendError(2))]), &mut || {
            until(|| watched_variables() > 0);
            receiver.take();
        });
    });
}

#[test]
fn handle_dropped_in_a_body_that_does_not_commit() {
    guarded(|| {
        let ([first, second], [cancelled, panicked]) = {
            let [(a, b), (c, d)] = [(); 2].map(|()| channel::<u8>());
            ([a, c], [b, d])
        };
        let (mut first, mut second) = (Some(first), Some(second));
        _ = try_atomically(|_| Ok(Err::<(), _>(first.take().is_some())));
        panic_of(&mut || atomically(|_| second.take().map(drop).map_or(Ok(()), |()| fail())));
        assert!(atomically(|tx| Ok(cancelled.is_closed(tx)? && panicked.is_closed(tx)?)));
    });
}

#[test]
fn client_waits_for_a_reply_that_cannot_come() {
    guarded(|| {
        let (requests, inbox) = channel::<Sender<u8>>();
        let ask = || {
            let (reply, answer) = channel();
            atomically(|tx| requests.send(tx, reply.clone())).unwrap();
            answer
        };
        let answers: Vec<_> = (0..200).map(|_| ask()).collect();
        drop(atomically(|tx| inbox.recv(tx)));
        assert_eq!(atomically(|tx| answers[0].recv(tx)), Err(RecvError));
        drop(inbox);
        assert!(answers.iter().all(|answer| atomically(|tx| answer.recv(tx)).is_err()));
    });
}

#[test]
fn closing_in_mid_stream_loses_items_or_splits_batches() {
    guarded(|| {
        let ((sender, receiver), sent, received) = (bounded_channel(6), Tally::default(), Tally::default());
        let produce = |producer| {
            while atomically(|tx| sender.send_all(tx, [producer; 3])).is_ok() {
                sent.add();
            }
        };
        let consume = |_| {
            while let (Ok(first), rest) = atomically(|tx| Ok((receiver.recv(tx)?, receiver.drain(tx, 2)?))) {
                assert_eq!(rest, [first; 2]);
                if received.add() == 500 {
                    atomically(|tx| sender.close(tx));
                }
            }
        };
        together(&|| on_threads(6, &produce), &mut || on_threads(8, &consume));
        assert_eq!(sent.get(), received.get());
    });
}

#[test]
fn every_subscriber_gets_every_item() {
    guarded(|| {
        let mut news = Some(Broadcaster::new(300));
        let subscribers: Vec<_> = (0..8).map(|_| atomically(|tx| news.as_ref().unwrap().subscribe(tx))).collect();
        let read = |index: usize| {
            assert!(std::iter::from_fn(|| atomically(|tx| subscribers[index].recv(tx)).ok()).eq(0..300));
        };
        together(&|| on_threads(8, &read), &mut || {
            let news = news.take().unwrap();
            (0..300).for_each(|item| atomically(|tx| news.send(tx, item)).unwrap());
        });
    });
}

#[test]
fn slow_subscriber_is_told_what_it_missed() {
    guarded(|| {
        let news = Broadcaster::new(2);
        let send = |item| atomically(|tx| news.send(tx, item));
        send(0).unwrap();
        let subscriber = atomically(|tx| news.subscribe(tx));
        let next = || atomically(|tx| subscriber.try_recv(tx));
        assert_eq!(next(), Ok(None));
        (1..=5).try_for_each(send).unwrap();
        atomically(|tx| news.close(tx));
        assert_eq!(send(6), Err(SendError(6)));
        let expected = [Err(BroadcastError::Missed(3)), Ok(Some(4)), Ok(Some(5)), Err(BroadcastError::Closed)];
        assert_eq!([(); 4].map(|()| next()), expected);
    });
}

type Claim<'a> = Pin<Box<dyn Future<Output = Permit> + Send + 'a>>;

/// Polls often enough to get past the yields.
fn poll(claim: &mut Claim<'_>) -> Option<Permit> {
    (0..4).find_map(|_| match claim.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(permit) => Some(permit),
        Poll::Pending => None,
    })
}

fn in_line(semaphore: &Semaphore, count: usize) -> Claim<'_> {
    let mut claim: Claim<'_> = Box::pin(semaphore.acquire_async(count));
    assert!(poll(&mut claim).is_none());
    claim
}

#[test]
fn small_claims_overtake_a_large_one() {
    guarded(|| {
        let semaphore = Semaphore::new(3);
        let held = semaphore.acquire(1);
        let [mut large, mut small] = [3, 1].map(|count| in_line(&semaphore, count));
        assert!(!atomically(|tx| semaphore.try_take(tx, 1)));
        drop(held);
        let held = poll(&mut large).unwrap();
        assert!(poll(&mut small).is_none());
        drop(held);
        assert!(poll(&mut small).is_some());
        assert_eq!(atomically(|tx| semaphore.available(tx)), 3);
    });
}

#[test]
fn dropped_claim_blocks_the_line_or_keeps_its_permits() {
    guarded(|| {
        let semaphore = Semaphore::new(2);
        let [too_large, never_polled, mut last] = [3, 2, 1].map(|count| in_line(&semaphore, count));
        drop(too_large);
        assert!(poll(&mut last).is_none());
        drop(never_polled);
        let mut permit = poll(&mut last);
        assert!(permit.is_some());
        atomically(|_| Ok(permit.take().is_some()));
        assert_eq!((atomically(|tx| semaphore.available(tx)), watched_variables()), (2, 0));
    });
}

#[test]
fn more_permits_are_out_than_there_are() {
    guarded(|| {
        let (semaphore, out) = (Semaphore::new(4), Mutex::new(0));
        on_threads(12, &|thread| {
            for count in (0..40).map(|round| 1 + (thread + round) % 4) {
                let _permit = semaphore.acquire(count);
                *out.lock().unwrap() += count;
                std::thread::yield_now();
                let mut out = out.lock().unwrap();
                assert!(*out <= 4);
                *out -= count;
            }
        });
        assert_eq!(atomically(|tx| semaphore.available(tx)), 4);
    });
}
