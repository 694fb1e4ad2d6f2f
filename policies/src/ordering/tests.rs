use fastrand::Rng;
use tierstream_config::settings::Model;
use tierstream_tiers::Direction::{Read, Write};
use tierstream_tiers::Timing;

use super::ageing::LONGEST_LEAD;
use super::*;

const SORTING: [Ordering; 5] =
    [Ordering::CLook, Ordering::Sstf, Ordering::StepSweep, Ordering::Greedy, Ordering::Smtf];

/// The paper's base disk.
fn disk() -> (Model, Profile) {
    let file = concat!(env!("CARGO_MANIFEST_DIR"), "/../config/models/mimic-1-base.toml");
    let model = Model::load(file).unwrap();
    let profile = Profile::from_model(&model, Blocks(6535 * 340));
    (model, profile)
}

fn block(direction: Direction, at: u64, since: Time) -> Candidate {
    Candidate { direction, extent: Extent { start: Blocks(at), len: Blocks::ONE }, since }
}

/// The places of `requests` in the order served, on a disk of 1600 blocks whose head is at 450.
fn order(ordering: Ordering, requests: &[(Direction, u64)]) -> Vec<u64> {
    let profile = Profile::zoned(Blocks(1600), Duration::ZERO, &["1 MB/s".parse().unwrap()]);
    let (mut sequencer, now) = (Sequencer::new(ordering, true, &profile), Time::default());
    sequencer.sent(Read, block(Read, 449, now).extent, now);
    let mut waiting: Vec<_> = requests.iter().map(|&(way, at)| block(way, at, now)).collect();
    std::iter::from_fn(|| {
        let next = waiting.remove(sequencer.choose(waiting.iter().copied().enumerate())?);
        sequencer.sent(next.direction, next.extent, now);
        Some(next.extent.start.0)
    })
    .collect()
}

#[test]
fn each_policy_has_its_own_order() {
    let requests = [(Read, 990), (Read, 910), (Write, 960), (Read, 10), (Write, 930), (Read, 390)];
    for (ordering, expected) in [
        (Ordering::Fcfs, [990, 910, 960, 10, 930, 390]),
        (Ordering::CLook, [910, 930, 960, 990, 10, 390]),
        (Ordering::StepSweep, [930, 960, 990, 910, 10, 390]),
        (Ordering::Sstf, [390, 10, 910, 930, 960, 990]),
        // Neither has anything to go by.
        (Ordering::Greedy, [390, 10, 910, 930, 960, 990]),
        (Ordering::Smtf, [390, 10, 910, 930, 960, 990]),
    ] {
        assert_eq!(order(ordering, &requests), expected, "{ordering}");
    }
}

#[test]
fn step_sweep_leaves_a_latecomer_for_the_next_round() {
    let (profile, at) = (disk().1, |ms| Time(Duration::from_millis(ms)));
    let mut sequencer = Sequencer::new(Ordering::StepSweep, false, &profile);
    sequencer.sent(Read, block(Read, 1_000_000, at(0)).extent, at(10));
    let choice = |since| {
        let waiting = [block(Read, 5, at(0)), block(Write, 1_000_009, at(since))];
        sequencer.choose(waiting.into_iter().enumerate())
    };
    assert_eq!([choice(10), choice(11)], [Some(1), Some(0)]);
}

/// A disk with a queue that is refilled as it is served.
struct Bench {
    timing: Timing,
    sequencer: Sequencer,
    waiting: Vec<Candidate>,
    now: Time,
    random: Rng,
}

impl Bench {
    fn new(ordering: Ordering) -> Self {
        let (model, profile) = disk();
        Self {
            timing: Timing::new(&model, profile.len()),
            sequencer: Sequencer::new(ordering, true, &profile),
            waiting: Vec::new(),
            now: Time::default(),
            random: Rng::with_seed(1),
        }
    }

    /// Tops the queue up with reads of the first 8 MB, and serves one.
    fn step(&mut self) -> Candidate {
        while self.waiting.len() < 16 {
            self.waiting.push(block(Read, self.random.u64(..2000), self.now));
        }
        let choice = self.sequencer.choose(self.waiting.iter().copied().enumerate());
        let next = self.waiting.remove(choice.unwrap());
        self.sequencer.sent(next.direction, next.extent, self.now);
        let done = Time(self.timing.serve(next.since.0, next.direction, next.extent));
        self.sequencer.served(next.direction, next.extent, done.since(self.now), done);
        self.now = done;
        next
    }

    fn time_for(&mut self, requests: usize) -> f64 {
        let began = self.now;
        (0..requests).for_each(|_| _ = self.step());
        self.now.since(began).as_secs_f64()
    }
}

#[test]
fn a_far_request_is_passed_for_a_second_and_no_longer() {
    for ordering in SORTING {
        let mut bench = Bench::new(ordering);
        bench.time_for(3000);
        let far = block(Read, 2_000_000, bench.now);
        bench.waiting.push(far);
        let served = std::iter::repeat_with(|| bench.step()).take(2000);
        let ahead: Vec<_> = served.take_while(|it| it.extent != far.extent).collect();
        let lead = ahead.iter().map(|it| it.since.since(far.since)).max().unwrap_or_default();
        assert!(lead <= LONGEST_LEAD, "{ordering}: {lead:?}");
        assert!(ordering != Ordering::Sstf || lead > LONGEST_LEAD / 2);
    }
}

#[test]
fn smtf_starts_as_sstf_and_learns_most_of_what_greedy_knows() {
    let [sstf, greedy] = [Ordering::Sstf, Ordering::Greedy].map(|it| Bench::new(it).time_for(1000));
    let mut smtf = Bench::new(Ordering::Smtf);
    assert!(smtf.time_for(1000) < sstf * 1.02);
    smtf.time_for(30_000);
    let learned = smtf.time_for(1000);
    assert!(greedy < learned && learned < greedy.midpoint(sstf), "{greedy} {learned} {sstf}");
}

#[test]
fn only_a_command_that_follows_another_at_once_is_learned_from() {
    let (profile, ms) = (disk().1, Duration::from_millis);
    let samples_learned = |learn, pause| {
        let mut sequencer = Sequencer::new(Ordering::Smtf, learn, &profile);
        for (at, done) in [(0, ms(5)), (90, ms(10) + pause)] {
            sequencer.served(Read, block(Read, at, Time::default()).extent, ms(5), Time(done));
        }
        sequencer.mimic().unwrap().samples_learned()
    };
    assert_eq!(
        [samples_learned(true, ms(0)), samples_learned(true, ms(1)), samples_learned(false, ms(0))],
        [1, 0, 0]
    );
}
