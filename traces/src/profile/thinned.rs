//! An even sample of a stream of unknown length, in bounded memory.

/// Small enough that a `trace.json` of four of these opens at once.
const CAPACITY: usize = 20_000;

/// Keeps every item at first. Each time it fills, it drops every other one and halves its rate.
#[derive(Debug)]
pub(super) struct Thinned<T> {
    pub items: Vec<T>,
    pub seen: u64,
    stride: u64,
}

impl<T> Default for Thinned<T> {
    fn default() -> Self {
        Self { items: Vec::new(), seen: 0, stride: 1 }
    }
}

impl<T> Thinned<T> {
    pub fn push(&mut self, item: T) {
        if self.seen & (self.stride - 1) == 0 {
            self.items.push(item);
            if self.items.len() == CAPACITY {
                let mut keep = false;
                self.items.retain(|_| {
                    keep = !keep;
                    keep
                });
                self.stride *= 2;
            }
        }
        self.seen += 1;
    }
}
