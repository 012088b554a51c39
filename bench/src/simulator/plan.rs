//! What a simulated thread runs: one planned transaction after another, over numbered variables.

use txsched_traces::recording::Origin;

use super::agenda::Time;

/// The most variables that a simulation tells apart.
pub(super) const MAX_VARIABLES: u32 = 1 << 21;

/// Where a value is kept.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Storage {
    Inline,
    /// Behind a pointer, and it leads to the next variable.
    Boxed,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Action {
    Read(u32, Storage),
    /// Adds one to the variable, so that a lost write shows at the end. It counts as one access, or with a read as two.
    Write(u32, Storage, u8),
    Release(u32),
    /// Makes the variable.
    Make(u32),
    /// Makes or drops a handle to the variable.
    Handle(u32),
    /// So many reads of variables that nobody else writes. They cannot conflict, so the engine does not hear of them.
    Private(u32),
    /// The body's own computation.
    Work(Time),
}

/// One transaction. Each of its attempts does the same.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Plan {
    pub label: &'static str,
    pub irrevocable: bool,
    pub actions: Vec<Action>,
    /// The variables whose handles go with the values that it replaces.
    pub dropped: Vec<u32>,
    /// What the thread computes afterwards, and then how long it sleeps.
    pub after: Time,
    pub asleep: Time,
}

impl Plan {
    /// Adds `action`. Those that no other thread can notice are merged, which makes a simulation quicker.
    #[inline]
    pub fn push(&mut self, action: Action) {
        match (&mut self.actions[..], action) {
            (_, Action::Work(0)) => {}
            ([.., Action::Private(count)] | [.., Action::Private(count), Action::Work(_)], Action::Private(more)) => {
                *count += more
            }
            ([.., Action::Work(time)] | [.., Action::Work(time), Action::Private(_)], Action::Work(more)) => {
                *time += more
            }
            _ => self.actions.push(action),
        }
    }

    /// The variable of each write.
    pub fn writes(&self) -> impl Iterator<Item = usize> {
        self.actions.iter().filter_map(|action| match action {
            Action::Write(variable, ..) => Some(*variable as usize),
            _ => None,
        })
    }
}

/// The source of a simulation's transactions.
pub(super) trait Program {
    /// Fills the empty `plan` with the next transaction of `thread`, which asks at `now`.
    fn next(&mut self, thread: usize, now: Time, plan: &mut Plan);

    /// How many variables its plans so far have, at most [`MAX_VARIABLES`].
    fn variables(&self) -> usize;

    /// An earlier variable that lies in the same cache line.
    fn neighbour(&self, _variable: usize) -> Option<usize> {
        None
    }

    /// What reports call a variable.
    fn origin(&self, _variable: usize) -> Origin {
        Origin::default()
    }

    /// Whether `thread` has to wait for others, as in `retry`, before its next transaction.
    fn blocks(&mut self, _thread: usize) -> bool {
        false
    }

    /// `thread` has committed. Returns a blocked one that may go on.
    fn committed(&mut self, _thread: usize) -> Option<usize> {
        None
    }
}
