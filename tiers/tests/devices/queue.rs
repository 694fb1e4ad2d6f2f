//! What a queue promises, whichever backend carries it out.

use std::io::ErrorKind;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};
use std::{fs, thread};

use tierstream_config::Rate;
use tierstream_config::settings::Model;
use tierstream_tiers::{Blocks, BufferPool, Device, Operation, Queue};

use crate::support::{Fixture, holds_pattern, on_every_path, pattern};

#[test]
fn bytes_come_back_and_agree_with_blocking_io() {
    on_every_path(Blocks(300), |mut fixture| {
        let direct = fixture.volume.is_direct();
        for (at, len) in [(0, 1), (299, 1), (7, 256), (300, 0)] {
            fixture.assert_round_trip(at, len);
        }
        fixture.submit(0, 0, Operation::Sync);
        assert!(fixture.finish_one().unwrap().is_empty());
        assert_eq!(fixture.volume.read_block(Blocks(99)).unwrap(), pattern(99));
        assert_eq!(fixture.volume.is_direct(), direct);
    });
}

#[test]
fn a_buffer_may_have_more_runs_than_one_call_takes() {
    on_every_path(Blocks(2400), |mut fixture| {
        let mut held: Vec<_> = (0..2400).map(|_| fixture.pool.take(Blocks::ONE)).collect();
        held.iter_mut().step_by(2).for_each(|block| *block = None);
        assert_eq!(fixture.pool.take(Blocks(1200)).unwrap().runs().count(), 1200);
        fixture.assert_round_trip(5, 1200);
        let last = fixture.volume.read_block(Blocks(1204)).unwrap();
        assert_eq!(last, pattern(1204));
    });
}

#[test]
fn a_buffer_may_come_from_another_pool() {
    on_every_path(Blocks(8), |mut fixture| {
        fixture.pool = BufferPool::new(Blocks(8)).unwrap();
        fixture.assert_round_trip(0, 8);
    });
}

#[test]
fn any_number_of_requests_may_be_outstanding() {
    on_every_path(Blocks(700), |mut fixture| {
        (0..700).for_each(|at| fixture.start_write(0, at, 1));
        assert_eq!(fixture.queue.in_flight(), 700);
        assert!(fixture.finish_all().iter().all(|it| it.result.is_ok()));
        (0..700).for_each(|at| fixture.start_read(at, 1));
        let mut done = fixture.finish_all();
        done.sort_by_key(|it| it.tag);
        assert!(done.iter().map(|it| it.tag).eq(0..700));
        assert!(done.iter().all(|it| holds_pattern(&it.buffer, it.tag)));
    });
}

#[test]
fn devices_that_are_added_may_complete_more_than_the_ring_was_sized_for() {
    const DEVICES: usize = 16;
    const EACH: usize = 32;
    on_every_path(Blocks((DEVICES * EACH) as u64), |mut fixture| {
        for device in 0..DEVICES {
            let volume = Arc::clone(&fixture.volume);
            fixture.queue.set_device(device, Some(Device { volume, model: None }));
            for _ in 0..EACH {
                let buffer = fixture.pool.take(Blocks::ONE).unwrap();
                fixture.submit(device, 0, Operation::Read { at: Blocks::ZERO, buffer });
            }
        }
        let done = fixture.finish_all();
        assert_eq!(done.iter().filter(|it| it.result.is_ok()).count(), DEVICES * EACH);
    });
}

#[test]
fn a_bad_request_completes_with_an_error_and_its_buffer() {
    on_every_path(Blocks(8), |mut fixture| {
        fixture.start_read(7, 2);
        fixture.start_read(u64::MAX, 2);
        fixture.start_write(0, 7, 2);
        fixture.start_write(1, 0, 2);
        let done = fixture.finish_all();
        assert!(done.iter().all(|it| it.buffer.len() == Blocks(2)));
        let kinds = done.into_iter().map(|it| it.result.unwrap_err().kind());
        let expected = [[ErrorKind::UnexpectedEof; 2], [ErrorKind::InvalidInput; 2]];
        assert_eq!(kinds.collect::<Vec<_>>(), expected.concat());
        let file = fs::metadata(fixture.volume.path()).unwrap();
        assert_eq!(file.len(), Blocks(8).bytes());
    });
}

#[test]
fn a_file_cut_short_is_an_error_and_not_a_refusal_of_direct_io() {
    on_every_path(Blocks(8), |mut fixture| {
        fixture.assert_round_trip(0, 8);
        let direct = fixture.volume.is_direct();
        let file = fs::File::options().write(true).open(fixture.volume.path());
        file.unwrap().set_len(Blocks(3).bytes() + 100).unwrap();
        fixture.start_read(0, 8);
        let error = fixture.finish_one().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::UnexpectedEof);
        assert!(error.to_string().contains("/volume"), "{error}");
        assert_eq!(fixture.volume.is_direct(), direct);
    });
}

#[test]
fn dropping_a_queue_finishes_its_io_and_frees_its_buffers() {
    on_every_path(Blocks(400), |mut fixture| {
        (0..100).for_each(|index| fixture.start_write(0, 4 * index, 4));
        fixture.queue.wait(Some(Instant::now()), &mut Vec::new());
        drop(fixture.queue);
        assert_eq!(fixture.pool.free(), Blocks(400));
        for at in 0..400 {
            assert_eq!(fixture.volume.read_block(Blocks(at)).unwrap(), pattern(at));
        }
    });
}

#[test]
fn a_queue_outlives_the_thread_that_submitted_to_it() {
    on_every_path(Blocks(400), |mut fixture| {
        let submitter = thread::spawn(move || {
            let mut done = Vec::new();
            (0..100).for_each(|index| fixture.start_write(0, 4 * index, 4));
            fixture.queue.wait(Some(Instant::now()), &mut done);
            (fixture, done)
        });
        let (mut fixture, mut done) = submitter.join().unwrap();
        done.extend(fixture.finish_all());
        assert_eq!(done.iter().filter(|it| it.result.is_ok()).count(), 100);
    });
}

#[test]
fn no_wake_is_lost() {
    on_every_path(Blocks::ONE, |mut fixture| {
        let (waker, latest) = (fixture.queue.waker(), &AtomicU64::new(0));
        let (ask, asked) = mpsc::channel();
        let mut done = Vec::new();
        thread::scope(|scope| {
            scope.spawn(move || {
                for round in asked {
                    latest.store(round, Ordering::Relaxed);
                    waker.wake();
                }
            });
            for round in 1..=500 {
                ask.send(round).unwrap();
                while latest.load(Ordering::Relaxed) < round {
                    fixture.queue.wait(None, &mut done);
                }
            }
            drop(ask);
        });
        assert!(done.is_empty());
    });
}

#[test]
fn an_idle_queue_sleeps_once_until_its_deadline() {
    let sleeps = || -> u64 {
        let status = fs::read_to_string("/proc/thread-self/status").unwrap();
        let (_, rest) = status.split_once("\nvoluntary_ctxt_switches:").unwrap();
        rest.split_whitespace().next().unwrap().parse().unwrap()
    };
    on_every_path(Blocks::ONE, |mut fixture| {
        fixture.assert_round_trip(0, 1);
        let before = sleeps();
        let deadline = Instant::now() + Duration::from_millis(40);
        fixture.queue.wait(Some(deadline), &mut Vec::new());
        // Reading the count can itself sleep.
        assert!(sleeps() - before <= 4);
    });
}

/// Makes device 1 a modelled view of the same volume.
fn add_modelled_device(fixture: &mut Fixture, latency: Duration) {
    let bandwidth = Rate::from_bytes_per_second(100_000_000).unwrap();
    let devices = [None, Some(Model::flat(bandwidth, latency))]
        .map(|model| Device { volume: Arc::clone(&fixture.volume), model });
    fixture.queue = Queue::new(devices.into(), &fixture.pool, fixture.queue.backend()).unwrap();
}

#[test]
fn a_model_holds_back_the_completion_but_not_the_bytes_or_other_devices() {
    on_every_path(Blocks(8), |mut fixture| {
        add_modelled_device(&mut fixture, Duration::from_secs(3600));
        fixture.start_write(1, 5, 1);
        let mut done = Vec::new();
        while fixture.volume.read_block(Blocks(5)).unwrap() != pattern(5) {
            fixture.queue.wait(Some(Instant::now()), &mut done);
        }
        fixture.start_read(2, 1);
        fixture.queue.wait(None, &mut done);
        assert!(done.iter().map(|it| it.tag).eq([2]));
        assert_eq!(fixture.queue.in_flight(), 1);
    });
}

#[test]
fn a_held_completion_arrives_unprompted() {
    on_every_path(Blocks(8), |mut fixture| {
        add_modelled_device(&mut fixture, Duration::from_millis(10));
        fixture.start_write(1, 3, 2);
        assert!(holds_pattern(&fixture.finish_one().unwrap(), 3));
    });
}
