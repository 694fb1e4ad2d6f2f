use tierstream_tiers::Blocks;

use super::Change::{Release, Replace, Reserve as Admit, Retry, Transfer};
use super::*;
use crate::testing::{at, film, streams};
use crate::{ObjectId, StreamSpec};

/// Sessions in front of an admission that has `room` for so many streams.
struct Rig {
    sessions: Sessions,
    streams: Streams<Blocks>,
    room: usize,
    reserved: BTreeSet<StreamId>,
}

fn viewed_by(viewer: u64) -> StreamSpec {
    StreamSpec { viewer: Some(Viewer(viewer)), may_be_seek: true, ..film() }
}

impl Rig {
    fn new(room: usize) -> Self {
        let sessions = Sessions::new(Duration::from_secs(10));
        Self { sessions, streams: streams(), room, reserved: BTreeSet::new() }
    }

    fn open(&mut self, spec: StreamSpec, seconds: f64) -> (StreamId, Vec<Change>) {
        let id = self.streams.insert(spec, at(seconds));
        self.sessions.open(id, &self.streams, at(seconds));
        (id, self.run())
    }

    fn close(&mut self, id: StreamId, seconds: f64) -> Vec<Change> {
        self.streams[id].begin_closing();
        self.sessions.close(id, &self.streams, at(seconds));
        self.run()
    }

    fn run(&mut self) -> Vec<Change> {
        let mut done = Vec::new();
        while let Some(change) = self.sessions.next_change() {
            done.push(change);
            if let Release(from) | Transfer { from, .. } | Replace { from, .. } = change {
                self.reserved.remove(&from);
            }
            match change {
                Release(_) => {}
                Transfer { to, .. } => _ = self.reserved.insert(to),
                Admit(to) | Retry(to) | Replace { to, .. } => {
                    let fits = self.reserved.len() < self.room && self.reserved.insert(to);
                    let outcome = if fits { Ok(()) } else { Err(Resource::DiskTime) };
                    self.sessions.decide(to, outcome, &self.streams);
                }
            }
        }
        done
    }
}

#[test]
fn a_seek_after_the_close_finds_the_reservation_lingering() {
    let mut rig = Rig::new(1);
    let (old, _) = rig.open(viewed_by(1), 0.0);
    assert_eq!(rig.close(old, 5.0), []);
    let (stranger, _) = rig.open(viewed_by(2), 5.1);
    assert_eq!(rig.sessions.refusal(stranger), Some(Resource::DiskTime));
    let (new, changes) = rig.open(viewed_by(1), 5.2);
    assert_eq!(changes, [Transfer { from: old, to: new }]);
}

#[test]
fn a_reservation_lingers_for_a_second() {
    let mut rig = Rig::new(1);
    let (id, _) = rig.open(viewed_by(1), 0.0);
    rig.close(id, 5.0);
    let ended = [5.9, 6.0].map(|seconds| {
        rig.sessions.expire(at(seconds));
        rig.run()
    });
    assert_eq!(ended, [vec![], vec![Release(id)]]);
}

#[test]
fn of_the_seeks_before_the_close_the_latest_inherits_and_only_four_may_wait() {
    let mut rig = Rig::new(1);
    let (old, _) = rig.open(viewed_by(1), 0.0);
    let heirs = [(); 5].map(|()| rig.open(viewed_by(1), 5.0).0);
    assert_eq!(
        heirs.map(|id| rig.sessions.refusal(id).is_some()),
        [false, false, false, false, true]
    );
    assert_eq!(rig.close(old, 5.1), [Transfer { from: old, to: heirs[3] }]);
}

#[test]
fn a_viewer_who_changes_title_on_a_full_server_has_the_room_that_it_left() {
    let mut rig = Rig::new(1);
    let (old, _) = rig.open(viewed_by(1), 0.0);
    rig.close(old, 5.0);
    let (new, changes) = rig.open(StreamSpec { object: ObjectId(2), ..viewed_by(1) }, 5.1);
    assert_eq!(changes, [Admit(new), Release(old), Admit(new)]);
    assert_eq!(rig.sessions.state(new), State::Reserved);
}

#[test]
fn a_probe_applies_only_when_it_has_gone_on_reading() {
    let mut rig = Rig::new(1);
    let (id, changes) = rig.open(StreamSpec { reserve: Reserve::Sustained, ..film() }, 0.0);
    assert_eq!((changes, rig.sessions.class(id, &rig.streams[id])), (vec![], Class::Interactive));
    assert!(!rig.sessions.review_probe(id, &rig.streams, at(3.0)));
    rig.streams[id].hand_over_in_place(Blocks(250));
    assert!(!rig.sessions.review_probe(id, &rig.streams, at(1.9)));
    assert!(rig.sessions.review_probe(id, &rig.streams, at(2.0)));
    assert_eq!(rig.run(), [Admit(id)]);
}

#[test]
fn the_next_segment_takes_the_place_of_the_one_before() {
    let mut rig = Rig::new(1);
    let (first, _) = rig.open(film(), 0.0);
    let (next, changes) = rig.open(StreamSpec { follows: Some(first), ..film() }, 3.0);
    assert_eq!(changes, []);
    assert_eq!(rig.close(first, 4.0), [Replace { from: first, to: next }]);
    assert_eq!(rig.sessions.state(next), State::Reserved);
}

#[test]
fn a_viewer_who_resumes_on_a_full_server_goes_before_newcomers() {
    let mut rig = Rig::new(1);
    let (paused, _) = rig.open(film(), 0.0);
    rig.sessions.pause(paused);
    assert_eq!(rig.run(), [Release(paused)]);
    let (other, _) = rig.open(film(), 20.0);
    rig.sessions.resume(paused, &rig.streams);
    rig.run();
    assert_eq!(rig.close(other, 30.0), [Release(other)]);
    let (newcomer, changes) = rig.open(film(), 30.0);
    assert_eq!(changes, [Retry(paused), Admit(newcomer)]);
    assert_eq!(rig.reserved, [paused].into());
}
