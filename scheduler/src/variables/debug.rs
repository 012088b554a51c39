//! How `Debug` shows a variable.

use std::any::{Any, TypeId};
use std::fmt;

use txsched_engines::Engine;

use crate::TVar;

/// Shows a `T` if it is one of the types that can be told without a `Debug` bound.
fn well_known<T: 'static>() -> Option<fn(&dyn Any) -> String> {
    macro_rules! one_of {
        ($($known:ty),*) => {
            $(if TypeId::of::<T>() == TypeId::of::<$known>() {
                return Some(|value| value.downcast_ref::<$known>().map_or_else(String::new, |it| format!("{it:?}")));
            })*
        };
    }
    one_of!(u8, u16, u32, u64, u128, usize, i8, i16, i32, i64, i128, isize, f32, f64, bool, char, String, &'static str);
    None
}

impl<T: Send + Sync + 'static, E: Engine> TVar<T, E> {
    /// Shows the variable with its committed value, of any type that has `Debug`.
    ///
    /// ```
    /// let (count, names) = (txsched::TVar::named("count", 2), txsched::TVar::named("names", vec!["ada"]));
    /// assert_eq!(format!("{count:?}"), r#"TVar("count", 2)"#);
    /// assert_eq!(format!("{:?}", names.debug()), r#"TVar("names", ["ada"])"#);
    /// ```
    pub fn debug(&self) -> impl fmt::Debug
    where
        T: fmt::Debug,
    {
        fmt::from_fn(|f| {
            let is_pretty = f.alternate();
            self.show(f, self.look(|value| if is_pretty { format!("{value:#?}") } else { format!("{value:?}") }))
        })
    }

    fn show(&self, f: &mut fmt::Formatter<'_>, value: Option<String>) -> fmt::Result {
        let variable = self.header().describe();
        match variable.name {
            Some(name) => write!(f, "TVar({name:?}")?,
            None => write!(f, "TVar({}", variable.location)?,
        }
        value.into_iter().try_for_each(|value| write!(f, ", {value}"))?;
        f.write_str(")")
    }
}

/// Shows which variable it is, and the committed value of a number, `bool`, `char` or string. For other types see
/// [`TVar::debug`]. Where [`load`](TVar::load) would panic, the value is left out.
impl<T: Send + Sync + 'static, E: Engine> fmt::Debug for TVar<T, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.show(f, well_known::<T>().and_then(|show| self.look(|value| show(value))))
    }
}
