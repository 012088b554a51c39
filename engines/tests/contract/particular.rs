//! What sets each algorithm apart from the others.

use std::num::NonZeroUsize;

use txsched_engines::drive::Process;
use txsched_engines::{Acas, Cause, Dstm, Engine, Lsa, Sser, SserClock, Tl2, TryLock};

use crate::{alone, overwrites, processes, variables};

fn reads_a_version_newer_than_itself<E: Engine>() -> Result<u64, Cause> {
    let ([mut reader, mut writer], vars) = (processes::<E, _>(), variables(2));
    reader.read(&vars[0]).unwrap();
    assert!(overwrites(&mut writer, &[&vars[1]], 1));
    reader.read(&vars[1]).map_err(|conflict| conflict.cause)
}

#[test]
fn lsa_extends_its_snapshot_and_tl2_does_not() {
    let _alone = alone();
    assert_eq!(reads_a_version_newer_than_itself::<Lsa>(), Ok(1));
    assert_eq!(reads_a_version_newer_than_itself::<Tl2>(), Err(Cause::StaleRead));
}

#[test]
fn tl2_locks_only_at_commit() {
    let _alone = alone();
    let ([mut first, mut second], vars) = (processes::<Tl2, _>(), variables(1));
    first.write(&vars[0], 1).unwrap();
    assert!(overwrites(&mut second, &[&vars[0]], 2));
    first.commit().unwrap();
    assert_eq!(second.read(&vars[0]), Ok(1));
}

#[test]
fn dstm_aborts_an_owner_only_on_the_managers_word() {
    let _alone = alone();
    let ([mut owner, mut rival], vars) = (processes::<Dstm, _>(), variables(1));
    owner.write(&vars[0], 1).unwrap();
    let conflict = rival.write(&vars[0], 2).unwrap_err();
    assert_eq!((conflict.cause, conflict.opponent), (Cause::WriteLocked, owner.attempt()));
    assert_eq!(owner.read(&vars[0]), Ok(1));
    assert!(rival.abort_opponent());
    assert_eq!(rival.read(&vars[0]), Ok(0));
    let conflict = owner.commit().unwrap_err();
    assert_eq!((conflict.cause, conflict.opponent), (Cause::Killed, rival.attempt()));
}

#[test]
fn dstm_does_not_abort_the_opponents_next_transaction() {
    let _alone = alone();
    let ([mut owner, mut rival], vars) = (processes::<Dstm, _>(), variables(2));
    owner.write(&vars[0], 1).unwrap();
    rival.read(&vars[0]).unwrap_err();
    owner.commit().and_then(|()| owner.write(&vars[1], 1)).unwrap();
    assert!(rival.abort_opponent());
    assert_eq!(owner.commit(), Ok(()));
}

#[test]
fn acas_lets_readers_but_not_writers_past_an_irrevocable_read() {
    let _alone = alone();
    let ([mut irrevocable, mut other], vars) = (processes::<Acas, _>(), variables(2));
    other.read(&vars[0]).unwrap();
    irrevocable.become_irrevocable().and_then(|()| irrevocable.read(&vars[0])).unwrap();
    assert!(overwrites(&mut other, &[&vars[1]], 1));
    assert_eq!(other.read(&vars[0]), Ok(0));
    assert_eq!(other.write(&vars[0], 1).unwrap_err().opponent, irrevocable.attempt());
    assert!(!other.abort_opponent());
    irrevocable.commit().unwrap();
    assert!(overwrites(&mut other, &[&vars[0]], 1));
}

#[test]
fn trylock_has_visible_reads_and_a_hijacked_reader_sees_nothing_more() {
    let _alone = alone();
    let ([mut reader, mut other], vars) = (processes::<TryLock, _>(), variables(2));
    reader.read(&vars[0]).unwrap();
    assert_eq!(other.read(&vars[0]).unwrap_err().opponent, reader.attempt());
    other.become_irrevocable().unwrap();
    let hijacker = other.attempt().unwrap().thread();
    assert!(overwrites(&mut other, &[&vars[0], &vars[1]], 1));
    let conflict = reader.read(&vars[1]).unwrap_err();
    assert_eq!((conflict.cause, conflict.opponent.map(|winner| winner.thread())), (Cause::Killed, Some(hijacker)));
}

/// The reader's binding is fair, as it has read only initial values, so it must not see half of the commit.
#[test]
fn sser_does_not_let_an_overwritten_version_hide_a_fair_binding() {
    let _alone = alone();
    let ([mut reader, mut writer], vars) = (processes::<Sser, _>(), variables(3));
    assert!((0..10).all(|_| overwrites(&mut writer, &[&vars[2]], 1)));
    reader.read(&vars[0]).and_then(|_| reader.write(&vars[2], 2)).unwrap();
    assert!(overwrites(&mut writer, &[&vars[0], &vars[1]], 1));
    assert_eq!(reader.read(&vars[1]).unwrap_err().cause, Cause::StaleRead);
}

#[test]
fn sser_stamps_a_late_thread_past_the_start_of_a_live_reader() {
    let _alone = alone();
    let options = Sser::parse_options("clock=thread").unwrap();
    let (mut reader, vars) = (Process::<Sser>::new(&options, 1).unwrap(), variables(3));
    assert!((0..10).all(|_| overwrites(&mut reader, &[&vars[2]], 1)));
    reader.read(&vars[0]).unwrap();
    assert!(overwrites(&mut Process::new(&options, 1).unwrap(), &[&vars[0], &vars[1]], 1));
    assert_eq!(reader.read(&vars[1]).unwrap_err().cause, Cause::StaleRead);
}

#[test]
fn sser_reads_its_parameters() {
    let clock = |text| Sser::parse_options(text).map(|options| options.clock);
    let group = |cores| Ok(SserClock::Group(NonZeroUsize::new(cores).unwrap()));
    assert_eq!(clock(""), Ok(SserClock::None));
    assert_eq!(clock("clock=thread"), Ok(SserClock::Thread));
    assert_eq!(clock("clock=group"), group(8));
    assert_eq!(clock("cores=2:clock=group"), group(2));
    for (text, complaint) in [
        ("clock=global", "not `global`"),
        ("clock", "must be `none`, `thread` or `group`"),
        ("clocks=none", "no parameter `clocks`"),
        ("clock=group:cores=0", "whole number from 1"),
        ("cores=2", "needs `clock=group`"),
        ("clock=none:clock=thread", "`clock` twice"),
    ] {
        let error = Sser::parse_options(text).unwrap_err();
        assert!(error.contains(complaint), "{text}: {error}");
    }
}
