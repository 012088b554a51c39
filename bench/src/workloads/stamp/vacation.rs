//! `vacation`: a travel agency's reservation system.
//!
//! Cars, flights, rooms and customers are four ordered maps. Each client session is one transaction
//! of moderate length that books a trip, settles and deletes a customer, or changes what is on
//! offer. The high-contention variant asks about more items out of fewer, and changes more.

use super::words::{Structures, Table};
use super::{Batches, Contention, Problem};
use crate::trial::Trial;
use crate::workloads::{Failure, Size, Workload, ensure};
use crate::{BadInput, Rng, flags};
use rustc_hash::FxHashMap;
use txsched::{Engine, Tx, TxResult};

const KINDS: [&str; 3] = ["car", "flight", "room"];
/// Places are put on offer and withdrawn this many at a time.
const BLOCK: u32 = 100;

/// The parameters of `vacation`.
#[derive(Clone, Debug, clap::Args)]
pub struct Vacation {
    /// small: 16,384 records a table and 4,096 sessions; large: 1,048,576 and 4,194,304
    #[arg(long, value_enum, default_value_t)]
    size: Size,
    /// low: up to 2 queries a session on 90% of the records, 98% bookings; high: 4, 60% and 90%
    #[arg(long, value_enum, default_value_t)]
    contention: Contention,
    /// Records in each table, in place of the size's number
    #[arg(long, value_parser = flags::count(1..=1 << 22))]
    records: Option<usize>,
    /// Client sessions, in place of the size's number
    #[arg(long, value_parser = flags::count(1..=1 << 26))]
    sessions: Option<usize>,
    /// What the shared structures are made of [default: library]
    #[arg(long, value_enum)]
    structures: Option<Structures>,
}

impl Workload for Vacation {
    const NAME: &str = "vacation";
    const SUMMARY: &str = "STAMP: books cars, flights and rooms in four ordered maps";
    const TIMED: bool = false;
    type Input = Season;

    fn prepare(&self, seed: u64) -> Result<Season, BadInput> {
        let (records, sessions) = self.size.pick((1 << 14, 1 << 12), (1 << 20, 1 << 22));
        let records = self.records.unwrap_or(records);
        let (max_queries, queried_percent, booking_percent) = match self.contention {
            Contention::Low => (2, 90, 98),
            Contention::High => (4, 60, 90),
        };
        Ok(Season {
            seed,
            records: records as u32,
            sessions: self.sessions.unwrap_or(sessions),
            max_queries,
            queried: (records * queried_percent).div_ceil(100),
            booking_percent,
            structures: self.structures.unwrap_or_default(),
        })
    }

    fn run<E: Engine>(&self, season: Season, trial: &mut Trial<'_, E>) -> Result<(), Failure> {
        let books = season.solve(trial);
        trial.metric("reservations", books.ledger.reservations as f64);
        Ok(season.verify(&books)?)
    }
}

/// The size of the agency and the habits of its clients.
pub struct Season {
    seed: u64,
    records: u32,
    sessions: usize,
    max_queries: usize,
    /// Clients ask only about ids below this.
    queried: usize,
    booking_percent: u8,
    structures: Structures,
}

/// A kind, as a position in [`KINDS`], and an id.
type ItemKey = (usize, u32);

#[derive(Clone, Copy)]
struct Item {
    places: u32,
    booked: u32,
    price: u32,
}

#[derive(Clone, Copy)]
struct Reservation {
    item: ItemKey,
    price: u32,
}

/// An item that a session is about, and for a change of offer the new price, or none to withdraw.
type Query = (ItemKey, Option<u32>);

/// What the clients were told has changed. The tables must add up to the same.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Ledger {
    places: i64,
    reservations: i64,
    owed: i64,
}

impl Ledger {
    fn add(&mut self, other: Self) {
        self.places += other.places;
        self.reservations += other.reservations;
        self.owed += other.owed;
    }

    fn count(&mut self, reservation: &Reservation, sign: i64) {
        self.reservations += sign;
        self.owed += sign * i64::from(reservation.price);
    }
}

fn random_price(rng: &mut Rng) -> u32 {
    50 + 10 * rng.below(5) as u32
}

struct Agency<E: Engine> {
    items: [Table<Item, E>; 3],
    customers: Table<Vec<Reservation>, E>,
}

impl<E: Engine> Agency<E> {
    /// Reserves, of each kind, the dearest of the queried items that has a free place.
    fn book(&self, tx: &mut Tx<'_, E>, customer: u32, queries: &[Query]) -> TxResult<Ledger> {
        let mut dearest: [Option<(u32, Item)>; 3] = [None; 3];
        for &((kind, id), _) in queries {
            if let Some(&item) = self.items[kind].get(tx, id)?
                && item.booked < item.places
                && dearest[kind].is_none_or(|(_, best)| item.price > best.price)
            {
                dearest[kind] = Some((id, item));
            }
        }
        let mut ledger = Ledger::default();
        if dearest.iter().all(Option::is_none) {
            return Ok(ledger);
        }
        let mut held = self.customers.get(tx, customer)?.cloned().unwrap_or_default();
        for (kind, choice) in dearest.into_iter().enumerate() {
            if let Some((id, mut item)) = choice
                && held.iter().all(|other| other.item != (kind, id))
            {
                item.booked += 1;
                self.items[kind].insert(tx, id, item)?;
                let reservation = Reservation { item: (kind, id), price: item.price };
                ledger.count(&reservation, 1);
                held.push(reservation);
            }
        }
        self.customers.insert(tx, customer, held)?;
        Ok(ledger)
    }

    /// [`book`](Self::book) in STAMP's steps, each of which looks up afresh what it needs.
    fn book_step_by_step(&self, tx: &mut Tx<'_, E>, customer: u32, queries: &[Query]) -> TxResult<Ledger> {
        let mut dearest: [Option<Reservation>; 3] = [None; 3];
        for &((kind, id), _) in queries {
            if self.items[kind].get(tx, id)?.is_some_and(|item| item.booked < item.places)
                && let Some(price) = self.items[kind].get(tx, id)?.map(|item| item.price)
                && dearest[kind].is_none_or(|best| price > best.price)
            {
                dearest[kind] = Some(Reservation { item: (kind, id), price });
            }
        }
        if dearest.iter().any(Option::is_some) && self.customers.get(tx, customer)?.is_none() {
            self.customers.insert(tx, customer, Vec::new())?;
        }
        let mut ledger = Ledger::default();
        for reservation in dearest.into_iter().flatten() {
            let mut is_new = false;
            self.customers.modify(tx, customer, |mut held| {
                is_new = held.iter().all(|other| other.item != reservation.item);
                held.extend(is_new.then_some(reservation));
                held
            })?;
            if is_new {
                let (kind, id) = reservation.item;
                self.items[kind].modify(tx, id, |item| Item { booked: item.booked + 1, ..item })?;
                ledger.count(&reservation, 1);
            }
        }
        Ok(ledger)
    }

    /// Bills a customer, frees their places and forgets them.
    fn settle(&self, tx: &mut Tx<'_, E>, customer: u32) -> TxResult<Ledger> {
        let mut ledger = Ledger::default();
        for reservation in self.customers.remove(tx, customer)?.unwrap_or_default() {
            let (kind, id) = reservation.item;
            // Wrapping, so that an engine's fault reaches the verifier in any build.
            self.items[kind].modify(tx, id, |item| Item { booked: item.booked.wrapping_sub(1), ..item })?;
            ledger.count(&reservation, -1);
        }
        Ok(ledger)
    }

    /// Adds a block of places to each item or withdraws a free one. An item with none is deleted.
    fn change_offers(&self, tx: &mut Tx<'_, E>, changes: &[Query]) -> TxResult<Ledger> {
        let mut ledger = Ledger::default();
        for &((kind, id), new_price) in changes {
            let table = &self.items[kind];
            let old = table.get(tx, id)?.copied();
            let (before, booked) = old.map_or((0, 0), |item| (item.places, item.booked));
            let (places, price) = match (new_price, old) {
                (Some(price), _) => (before + BLOCK, price),
                (None, Some(item)) if booked + BLOCK <= before => (before - BLOCK, item.price),
                (None, _) => continue,
            };
            let item = Item { places, booked, price };
            match places {
                0 => _ = table.remove(tx, id)?,
                _ => table.insert(tx, id, item)?,
            };
            ledger.places += i64::from(places) - i64::from(before);
        }
        Ok(ledger)
    }
}

/// The tables at the end, and the sum of what the clients were told.
#[derive(Clone)]
pub(super) struct Books {
    items: [Vec<(u32, Item)>; 3],
    customers: Vec<(u32, Vec<Reservation>)>,
    ledger: Ledger,
}

enum Request {
    Book(u32),
    Settle(u32),
    ChangeOffers,
}

impl Season {
    /// What is on offer at first, which is entered in `ledger`.
    fn offers(&self, rng: &mut Rng, ledger: &mut Ledger) -> Vec<Item> {
        let offer = |_| {
            let item = Item { places: BLOCK * (1 + rng.below(5) as u32), booked: 0, price: random_price(rng) };
            ledger.places += i64::from(item.places);
            item
        };
        (0..self.records).map(offer).collect()
    }

    /// What session `number` asks, whichever thread serves it.
    fn request(&self, number: usize, queries: &mut Vec<Query>) -> Request {
        let rng = &mut Rng::for_thread(self.seed, number);
        queries.clear();
        for _ in 0..=rng.below(self.max_queries) {
            let item = (rng.below(KINDS.len()), rng.below(self.queried) as u32);
            queries.push((item, rng.percent(50).then(|| random_price(rng))));
        }
        let customer = rng.below(self.queried) as u32;
        if rng.percent(self.booking_percent) {
            Request::Book(customer)
        } else if rng.percent(50) {
            Request::Settle(customer)
        } else {
            Request::ChangeOffers
        }
    }
}

impl Problem for Season {
    type Answer = Books;

    fn solve<E: Engine>(&self, trial: &mut Trial<'_, E>) -> Books {
        let (mut rng, mut ledger) = (Rng::new(self.seed), Ledger::default());
        let agency = Agency {
            items: KINDS.map(|_| Table::new(self.structures, self.records, self.offers(&mut rng, &mut ledger))),
            customers: Table::new(self.structures, self.records, vec![Vec::new(); self.records as usize]),
        };
        let sessions = Batches::new(self.sessions, 64);
        let ledgers = trial.to_completion(|worker| {
            let (mut ledger, mut queries) = (Ledger::default(), Vec::new());
            for number in sessions.indices() {
                ledger.add(match self.request(number, &mut queries) {
                    Request::Book(id) => worker.atomically("book", |tx| match self.structures {
                        Structures::Library => agency.book(tx, id, &queries),
                        Structures::Words => agency.book_step_by_step(tx, id, &queries),
                    }),
                    Request::Settle(id) => worker.atomically("settle", |tx| agency.settle(tx, id)),
                    Request::ChangeOffers => {
                        worker.atomically("change offers", |tx| agency.change_offers(tx, &queries))
                    }
                });
            }
            ledger
        });
        ledgers.into_iter().for_each(|other| ledger.add(other));
        let runtime = trial.runtime();
        Books {
            items: (agency.items.each_ref()).map(|table| table.entries(runtime, self.records)),
            customers: agency.customers.entries(runtime, self.records),
            ledger,
        }
    }

    fn verify(&self, books: &Books) -> Result<(), String> {
        let mut found = Ledger::default();
        let mut holders = FxHashMap::<ItemKey, u32>::default();
        for reservation in books.customers.iter().flat_map(|(_, held)| held) {
            *holders.entry(reservation.item).or_default() += 1;
            found.count(reservation, 1);
        }
        for (kind, table) in books.items.iter().enumerate() {
            for &(id, Item { places, booked, .. }) in table {
                let (name, held) = (KINDS[kind], holders.remove(&(kind, id)).unwrap_or(0));
                ensure!(booked <= places, "{name} {id} is overbooked: {booked} of {places} places");
                ensure!(booked == held, "{name} {id} has {booked} places booked, but customers hold {held}");
                found.places += i64::from(places);
            }
        }
        if let Some(&(kind, id)) = holders.keys().next() {
            return Err(format!("{} {id} is reserved but not on offer", KINDS[kind]));
        }
        let told = books.ledger;
        ensure!(found == told, "the tables add up to {found:?}, but the clients were told {told:?}");
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::{assert_caught, solved};
    use super::*;

    fn season(records: usize, sessions: usize) -> Season {
        let vacation = Vacation {
            size: Size::Small,
            contention: Contention::High,
            records: Some(records),
            sessions: Some(sessions),
            structures: None,
        };
        vacation.prepare(1).unwrap()
    }

    #[test]
    fn a_full_room_is_neither_booked_nor_withdrawn() {
        let room = Item { places: BLOCK, booked: 0, price: 50 };
        let agency: Agency<txsched::DefaultEngine> = Agency {
            items: KINDS.map(|_| Table::new(Structures::Library, 1, vec![room])),
            customers: Table::new(Structures::Library, 0, Vec::new()),
        };
        let query = [((2, 0), None)];
        let book = |id| txsched::atomically(|tx| agency.book(tx, id, &query)).reservations;
        assert_eq!((0..2 * BLOCK).map(book).sum::<i64>(), i64::from(BLOCK));
        let change = txsched::atomically(|tx| agency.change_offers(tx, &query));
        assert_eq!(change, Ledger::default());
    }

    #[test]
    fn wrong_books_are_caught() {
        let season = season(40, 1000);
        let books = solved(&season);
        let room = books.items[2].iter().position(|(_, room)| room.booked > 0);
        let room = room.unwrap();
        assert_caught(&season, &books, "is overbooked", |books| {
            books.items[2][room].1.places = 0;
        });
        assert_caught(&season, &books, "customers hold", |books| {
            books.items[2][room].1.booked -= 1;
        });
        assert_caught(&season, &books, "not on offer", |books| {
            books.items[2].remove(room);
        });
        assert_caught(&season, &books, "were told", |books| {
            books.items[0][0].1.places += BLOCK;
        });
    }
}
