//! A policy that makes no thread wait and keeps no time, under which `lsa` locks at commit.

use txsched::policy::driver::Solo;
use txsched::policy::{Admission, Collision, Context, Policy, ThreadPolicy, Verdict};

#[derive(Clone, Copy)]
pub struct Insistent(Solo);

impl Insistent {
    /// Each thread takes the solo path whenever no attempt is live, so it is revoked all the time.
    pub const SOLO: Self = Self(Solo::Always);
    /// No thread does.
    pub const PARALLEL: Self = Self(Solo::Never);
}

impl Policy for Insistent {
    fn name(&self) -> String {
        if self.0 == Solo::Never { "always-parallel" } else { "always-solo" }.into()
    }

    fn for_thread(&self) -> Box<dyn ThreadPolicy> {
        Box::new(*self)
    }

    fn locks_at_commit(&self) -> bool {
        true
    }
}

impl ThreadPolicy for Insistent {
    fn begin(&mut self, cx: &mut Context<'_>) -> Admission {
        cx.allow_solo(self.0);
        // Those between the first and the last begin and commit in line.
        Admission::Run(8)
    }

    fn abort(&mut self, _: &mut Context<'_>, _: &Collision) -> Verdict {
        Verdict::Yield
    }
}
