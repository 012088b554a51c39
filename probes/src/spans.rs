//! The program's `tracing` spans, as context for its transactions.
//!
//! Each distinct path of span names gets a number for the life of the process. A thread keeps the
//! number of its current span as the scheduler's context, which a transaction reads with one load.

use std::cell::RefCell;
use std::sync::LazyLock;

use parking_lot::RwLock;
use rustc_hash::FxHashMap;
use tracing::Subscriber;
use tracing::span::{Attributes, Id};
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::registry::LookupSpan;
use txsched::observe;
use txsched_traces::recording::ContextId;

/// Spans nested deeper than this, or on paths beyond this many, count as their parent.
const MAX_DEPTH: usize = 32;
const MAX_PATHS: usize = 1 << 14;

/// A path of spans. The default is the empty one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Path(pub u32);

#[derive(Default)]
struct Paths {
    children: FxHashMap<(Path, &'static str), Path>,
    names: FxHashMap<Path, Vec<&'static str>>,
}

static PATHS: LazyLock<RwLock<Paths>> = LazyLock::new(RwLock::default);

thread_local! {
    static ENTERED: RefCell<Vec<(Id, Path)>> = const { RefCell::new(Vec::new()) };
}

impl Path {
    #[inline]
    pub fn current() -> Self {
        Self(observe::context())
    }

    pub fn id(self) -> Option<ContextId> {
        (self != Self::default()).then_some(self.0)
    }

    /// The spans' names, outermost first.
    pub fn names(self) -> Vec<String> {
        PATHS.read().names.get(&self).into_iter().flatten().map(|&name| name.into()).collect()
    }

    fn child(self, name: &'static str) -> Self {
        if let Some(&child) = PATHS.read().children.get(&(self, name)) {
            return child;
        }
        let Paths { children, names } = &mut *PATHS.write();
        let mut path = names.get(&self).cloned().unwrap_or_default();
        if path.len() >= MAX_DEPTH || names.len() >= MAX_PATHS {
            return self;
        }
        path.push(name);
        *children.entry((self, name)).or_insert_with(|| {
            let child = Path(names.len() as u32 + 1);
            names.insert(child, path);
            child
        })
    }
}

/// A `tracing-subscriber` layer that files each transaction under the spans around it.
///
/// ```
/// use tracing_subscriber::prelude::*;
///
/// tracing_subscriber::registry().with(txsched_probes::SpanLayer::new()).init();
/// ```
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct SpanLayer;

impl SpanLayer {
    /// A layer that serves every recording of this process, present or future.
    pub fn new() -> Self {
        Self
    }
}

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for SpanLayer {
    fn on_new_span(&self, _: &Attributes<'_>, id: &Id, context: Context<'_, S>) {
        let Some(span) = context.span(id) else { return };
        let parent = span.parent().and_then(|parent| parent.extensions().get::<Path>().copied());
        span.extensions_mut().replace(parent.unwrap_or_default().child(span.name()));
    }

    fn on_enter(&self, id: &Id, context: Context<'_, S>) {
        if let Some(path) = context.span(id).and_then(|span| span.extensions().get::<Path>().copied()) {
            change_entered(|entered| entered.push((id.clone(), path)));
        }
    }

    fn on_exit(&self, id: &Id, _: Context<'_, S>) {
        // Spans may be left in any order.
        change_entered(|entered| {
            if let Some(index) = entered.iter().rposition(|(entered, _)| entered == id) {
                entered.remove(index);
            }
        });
    }
}

fn change_entered(change: impl FnOnce(&mut Vec<(Id, Path)>)) {
    let innermost = ENTERED.try_with(|entered| {
        let mut entered = entered.borrow_mut();
        change(&mut entered);
        entered.last().map(|&(_, path)| path)
    });
    observe::set_context(innermost.ok().flatten().unwrap_or_default().0);
}

#[cfg(test)]
mod tests {
    use tracing_subscriber::prelude::*;

    use super::*;

    #[test]
    fn the_path_follows_spans_left_out_of_order() {
        let _subscriber = tracing_subscriber::registry().with(SpanLayer::new()).set_default();
        let outer = tracing::info_span!("outer").entered();
        let inner = tracing::info_span!("inner").entered();
        drop(outer);
        assert_eq!(Path::current().names(), ["outer", "inner"]);
        drop(inner);
        assert_eq!(Path::current().id(), None);
    }
}
