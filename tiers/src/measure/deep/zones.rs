//! Mapping the tracks of a whole device, a zone at a time.
//!
//! Nine boundaries predict all that follow. The search for the last one that is where it should be
//! finds the end of the zone, and the next zone is measured just beyond it.

use tierstream_config::settings::model::{Spares, TrackZone};

use super::boundaries::{BLOCK_SECTORS, Finder, TEST_MARGIN, TrackRun};
use super::probe::{Attempt, Probe, Stop, largest, unknown};
use super::rotation::Spin;
use crate::timing::Seconds;
use crate::{Blocks, Sectors, Tracks};

/// How zones are found and confirmed.
struct ZoneTuning {
    /// Measuring a run takes this many tracks, so fewer at the end of the device are taken to be like
    /// the last.
    run_tracks: u64,
    /// Tries at a run of tracks, by how many of the last zone's tracks further on they start.
    tries: [u64; 4],
    /// Spares are taken to recur if they have done so this often.
    least_groups: u64,
    /// How many tracks at random test the finished map.
    confirmed_tracks: usize,
    /// One in this many may fail, as beside a replaced sector.
    tracks_per_flaw: usize,
}

const TUNING: ZoneTuning = ZoneTuning {
    run_tracks: 14,
    tries: [0, 0, 6, 20],
    least_groups: 3,
    confirmed_tracks: 64,
    tracks_per_flaw: 16,
};

pub(super) fn map(probe: &mut Probe, spin: Spin) -> Attempt<Vec<TrackZone>> {
    let span = probe.safe_blocks.span();
    if span.len < probe.safe_blocks.len - probe.safe_blocks.len / 8 {
        return unknown("too much of the device may not be probed");
    }
    let end = Sectors::from(span.end() - TEST_MARGIN - Blocks::ONE).0;
    let mut mapper = Mapper { finder: Finder::new(probe, spin)?, end, zones: Vec::new(), last: 0 };
    let mapped = mapper.map(span.start);
    let Mapper { zones, last, .. } = mapper;
    match (mapped, zones.first()) {
        (Ok(()), _) => {}
        (Err(Stop::Unknown(reason)), Some(first)) => {
            return unknown(format!("{}; there, {reason}", progress(first, last, end)));
        }
        (Err(Stop::OutOfTime), Some(first)) => {
            return unknown(format!("{}, when the time ran out", progress(first, last, end)));
        }
        (Err(stop), _) => return Err(stop),
    }
    confirm(probe, spin, &Tracks::new(zones.as_slice()), TUNING.confirmed_tracks)?;
    Ok(zones)
}

fn progress(first: &TrackZone, reached: u64, end: u64) -> String {
    let (size, percent) = (first.sectors_per_track, reached as f64 / end as f64 * 100.0);
    format!("the first tracks have {size} sectors, but only {percent:.1}% of the device was mapped")
}

/// Tests the boundaries of `count` tracks at random.
pub(super) fn confirm(probe: &mut Probe, spin: Spin, tracks: &Tracks, count: usize) -> Attempt<()> {
    let span = probe.safe_blocks.span();
    let testable = span.start + TEST_MARGIN..span.end().saturating_sub(TEST_MARGIN);
    let (mut finder, mut tested, mut wrong) = (Finder::new(probe, spin)?, 0, 0);
    while tested < count {
        finder.probe.bench()?;
        let at = Sectors::from(finder.probe.anywhere(Blocks::ONE));
        let (_, zone) = tracks.zone_of(at);
        let track = with_skew(zone, zone.track_of(at.0));
        let start = zone.start_of(track);
        if track == 0 || !testable.contains(&Blocks(start / BLOCK_SECTORS)) {
            // A map with nothing to test must run out of time, and not spin for ever.
            finder.probe.idle(spin.period);
            continue;
        }
        let block_time = spin.period * BLOCK_SECTORS as f64 / zone.sectors_per_track as f64;
        wrong += usize::from(!finder.all_begin_tracks(&[start], block_time)?);
        tested += 1;
    }
    if wrong > count / TUNING.tracks_per_flaw {
        return unknown(format!("{wrong} of {count} boundaries were not where the map has them"));
    }
    Ok(())
}

/// `track`, or the one before if spares lie between them: with those, its skew may be a whole turn.
fn with_skew(zone: &TrackZone, track: u64) -> u64 {
    let follows_spares = zone.spares.is_some_and(|it| track.is_multiple_of(it.every_tracks));
    track.saturating_sub(follows_spares.into())
}

struct Mapper<'p, 'a> {
    finder: Finder<'p, 'a>,
    /// The last sector at which a boundary can be tested.
    end: u64,
    zones: Vec<TrackZone>,
    /// The last boundary of the last zone that was seen.
    last: u64,
}

impl Mapper<'_, '_> {
    fn map(&mut self, start: Blocks) -> Attempt<()> {
        loop {
            let size = self.zones.last().map_or(0, |zone| zone.sectors_per_track);
            if self.last + TUNING.run_tracks * size > self.end {
                return Ok(());
            }
            let beyond =
                |tracks| start.max(Blocks((self.last + size * (1 + tracks)) / BLOCK_SECTORS));
            let mut track_run = unknown("");
            for from in TUNING.tries.map(beyond) {
                track_run = self.finder.track_run(from);
                if !matches!(track_run, Err(Stop::Unknown(_))) {
                    break;
                }
            }
            self.take(&track_run?)?;
        }
    }

    /// Makes `track_run` part of the last zone or a zone of its own, and follows it to its end.
    fn take(&mut self, track_run: &TrackRun) -> Attempt<()> {
        let TrackRun { sectors_per_track: size, ref first, block_time } = *track_run;
        let Some(&before) = self.zones.last() else {
            let zone = TrackZone::plain(first.start % size, size);
            return self.follow(zone, first.start + BLOCK_SECTORS * size, block_time);
        };
        let start = self.start_after(&before, track_run)?;
        let seen =
            start + first.start.saturating_sub(start).next_multiple_of(size) + BLOCK_SECTORS * size;
        let is_alike = before.sectors_per_track == size;
        if is_alike && before.start_of(before.track_of(seen)) == seen {
            self.zones.pop();
            return self.follow(before, seen, block_time);
        }
        if is_alike && before.spares.is_none() {
            let group = start - before.first_sector;
            let every_tracks = group.div_ceil(size);
            let spares = Spares { sectors: every_tracks * size - group, every_tracks };
            let grouped = TrackZone { spares: Some(spares), ..before };
            if every_tracks > 1 {
                let last = self.last_track(&grouped, seen, block_time)?;
                if last >= TUNING.least_groups * every_tracks {
                    self.zones.pop();
                    self.enter(grouped, last);
                    return Ok(());
                }
            }
        }
        self.follow(TrackZone::plain(start, size), seen, block_time)
    }

    /// Where the tracks of `track_run` take over from those of `before`.
    fn start_after(&mut self, before: &TrackZone, track_run: &TrackRun) -> Attempt<u64> {
        let TrackRun { sectors_per_track: size, ref first, block_time } = *track_run;
        let on_lattice = |sector: u64| first.clone().any(|it| it.abs_diff(sector) % size == 0);
        let in_its_block = |sector: u64| {
            let block = sector - sector % BLOCK_SECTORS;
            (block..block + BLOCK_SECTORS).any(on_lattice)
        };
        // Tracks of nearly one size keep step for a while, so the search may have overshot.
        let last = before.track_of(self.last);
        let in_step = (1..=last).rev().take(BLOCK_SECTORS as usize).map(|it| before.start_of(it));
        let mut ends =
            in_step.take_while(|&it| in_its_block(it)).chain([before.start_of(last + 1)]);
        // Most zones begin where a track ends, which settles what timing leaves open.
        if let Some(end) = ends.find(|&it| on_lattice(it) && it <= first.start) {
            return Ok(end);
        }
        let choices = first.end - first.start;
        let first = first.start + (self.last + choices - first.start % choices) % choices;
        let floor = (self.last - self.last % BLOCK_SECTORS).max(before.first_sector + 1);
        let mut start = floor + (first - floor) % size;
        // A zone may take over with no skew, so it is its second track that has to show.
        while start + size < first && !self.finder.all_begin_tracks(&[start + size], block_time)? {
            start += size;
        }
        Ok(start)
    }

    fn follow(&mut self, zone: TrackZone, seen: u64, block_time: Seconds) -> Attempt<()> {
        let last = self.last_track(&zone, seen, block_time);
        self.enter(zone, *last.as_ref().unwrap_or(&zone.track_of(seen)));
        last.map(drop)
    }

    fn enter(&mut self, zone: TrackZone, last_track: u64) {
        self.last = zone.start_of(last_track);
        self.zones.push(zone);
    }

    /// The last track that begins where `zone` has it, given that one begins at `seen`.
    fn last_track(&mut self, zone: &TrackZone, seen: u64, block_time: Seconds) -> Attempt<u64> {
        largest(zone.track_of(seen), zone.track_of(self.end), |track| {
            // Tracks of another size can share one boundary by chance, but not these three.
            let tracks = [track, track - 1, track - BLOCK_SECTORS];
            let starts = tracks.map(|track| zone.start_of(with_skew(zone, track)));
            self.finder.all_begin_tracks(&starts, block_time)
        })
    }
}
