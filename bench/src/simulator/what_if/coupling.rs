//! Keeps threads that wait for each other in `retry` in step, as a consumer is with its producer.
//!
//! A sample holds no values, so nothing says when a transaction would retry. Threads that mostly ran one transaction are
//! a *role*. A role that waited in the recording may get only so far ahead, in the recorded proportion, of each role that
//! writes what it touches: as far as it got between two of its waits. The role that is furthest behind never waits.

use std::collections::VecDeque;

use rustc_hash::FxHashSet;

use super::sample::Sample;

#[derive(Default)]
struct Role {
    /// Its commits in the recording, and in the simulation.
    recorded: f64,
    commits: f64,
    /// How many commits it may be ahead by, and of whom.
    slack: Option<f64>,
    suppliers: Vec<usize>,
    blocked: VecDeque<usize>,
}

pub(super) struct Coupling {
    roles: Vec<Role>,
    /// That of each simulated thread.
    role_of: Vec<usize>,
}

impl Coupling {
    pub fn new(sample: &Sample, threads: usize) -> Self {
        let (mut sites, mut roles, mut touched, mut of_recorded) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        let any_waits = sample.threads.iter().any(|thread| thread.commits_a_retry.is_some());
        for thread in sample.threads.iter().take(threads) {
            let index = sites.iter().position(|&site| site == thread.site || !any_waits).unwrap_or(sites.len());
            if index == sites.len() {
                sites.push(thread.site);
                roles.push(Role::default());
                touched.push([FxHashSet::default(), FxHashSet::default()]);
            }
            of_recorded.push(index);
            roles[index].recorded += thread.commits.max(1) as f64 / thread.elapsed.max(1) as f64;
            roles[index].slack = roles[index].slack.or(thread.commits_a_retry);
            for touch in thread.bursts.iter().flatten().flat_map(|transaction| &transaction.touches) {
                touched[index][..=usize::from(touch.writes)].iter_mut().for_each(|set| _ = set.insert(touch.variable));
            }
        }
        for (index, role) in roles.iter_mut().enumerate().filter(|(_, role)| role.slack.is_some()) {
            let supplies = |&other: &usize| other != index && !touched[other][1].is_disjoint(&touched[index][0]);
            role.suppliers = (0..sites.len()).filter(supplies).collect();
        }
        Self { roles, role_of: of_recorded.into_iter().cycle().take(threads).collect() }
    }

    fn is_ahead(&self, role: &Role) -> bool {
        let own = (role.commits - role.slack.unwrap_or(0.0)) / role.recorded;
        role.suppliers.iter().any(|&other| own > self.roles[other].commits / self.roles[other].recorded)
    }

    pub fn blocks(&mut self, thread: usize) -> bool {
        let index = self.role_of[thread];
        let (blocks, blocked) = (self.is_ahead(&self.roles[index]), &mut self.roles[index].blocked);
        blocked.retain(|&other| other != thread);
        blocked.extend(blocks.then_some(thread));
        blocks
    }

    pub fn committed(&mut self, thread: usize) -> Option<usize> {
        self.roles[self.role_of[thread]].commits += 1.0;
        let free = self.roles.iter().position(|role| !role.blocked.is_empty() && !self.is_ahead(role))?;
        self.roles[free].blocked.pop_front()
    }
}
