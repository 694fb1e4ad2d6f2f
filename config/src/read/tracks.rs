//! Reads a file of track boundaries: a line for each track, or for each run of equal tracks.

use std::ops::{Range, RangeInclusive};
use std::path::Path;
use std::sync::Arc;

use super::Result;
use super::value::Value;
use crate::error::{ConfigError, Problem};
use crate::settings::model::{Cylinders, Spares, TrackZone};
use crate::{Size, text};

/// Room for a line for each of a million tracks.
const LARGEST_FILE: Size = Size::mib(16);

const KEYS: [&str; 4] = ["surfaces", "first_surface", "spares", "every_tracks"];
const FORM: &str = "write a track's first sector, and after it the sectors in each track if \
                    several are alike, as in `0 254`";

/// The tracks in the file whose path is `value`.
pub(super) fn named_by(value: &Value, folder: &Path) -> Result<Arc<[TrackZone]>> {
    let path = value.path(folder)?;
    let bytes =
        text::read_up_to(LARGEST_FILE, &path).map_err(|error| value.unreadable(&path, &error))?;
    let (text, fault) = text::decode_up_to(LARGEST_FILE, &bytes);
    fault.map_or_else(|| parse(&text), Err).map_err(|problem| {
        Problem::elsewhere(ConfigError::new(&path.display().to_string(), &text, problem))
    })
}

fn parse(text: &str) -> Result<Arc<[TrackZone]>> {
    let mut zones: Vec<TrackZone> = Vec::new();
    // The line before, and whether its size is still to be told by this one.
    let mut before: Option<(Word, u64, bool)> = None;
    for line in text.lines() {
        let line = line.split('#').next().unwrap_or_default();
        let words = line.split(|c: char| c.is_whitespace() || c == ',' || c == ';');
        let mut words = words.filter(|word| !word.is_empty()).map(|word| Word { text, word });
        let Some(first) = words.next() else { continue };
        let start = first.number("a first sector", TrackZone::FIRST_SECTOR)?;
        if let Some((_, earlier, is_lone)) = before {
            if start <= earlier {
                let cause = format!("the line before this one begins at sector {earlier}");
                return Err(first.problem(cause, "list the tracks in rising order, each once"));
            }
            if is_lone {
                add_track(&mut zones, earlier..start, first)?;
            }
        }
        let run = words.next().map(|size| run(start, size, words)).transpose()?;
        zones.extend(run);
        before = Some((first, start, run.is_none()));
        if zones.len() >= TrackZone::MOST_ZONES {
            let cause = format!("the track size changes {} times by here", TrackZone::MOST_ZONES);
            return Err(first.problem(cause, "leave out the smallest irregularities"));
        }
    }
    match (before, zones.last()) {
        (None, _) => Err(Problem::new(None, "the file lists no tracks", FORM)),
        (Some((only, ..)), None) => Err(only.problem("one boundary gives no track size", FORM)),
        _ => Ok(zones.into()),
    }
}

/// A track that is as long as those before it joins their zone.
fn add_track(zones: &mut Vec<TrackZone>, track: Range<u64>, end: Word) -> Result<()> {
    let (size, most) = (track.end - track.start, TrackZone::SECTORS_PER_TRACK.end());
    if size > *most {
        let cause =
            format!("the track before this one would have {size} sectors, and {most} is the most");
        return Err(end.problem(cause, format!("count in sectors of 512 bytes; {FORM}")));
    }
    let continues = |zone: &TrackZone| {
        let number = zone.track_of(track.start);
        (zone.start_of(number)..zone.start_of(number + 1)) == track
    };
    if !zones.last().is_some_and(continues) {
        zones.push(TrackZone::plain(track.start, size));
    }
    Ok(())
}

fn run<'a>(start: u64, size: Word, extras: impl Iterator<Item = Word<'a>>) -> Result<TrackZone> {
    let size = size.number("a track size", TrackZone::SECTORS_PER_TRACK)?;
    let mut values = [None; KEYS.len()];
    for extra in extras {
        let (key, word) = extra.word.split_once('=').unwrap_or_default();
        let Some(index) = KEYS.iter().position(|known| known.eq_ignore_ascii_case(key)) else {
            let cure =
                format!("after the track size, write only KEY=NUMBER for {}", KEYS.join(", "));
            return Err(extra.problem("this is not a setting of a zone", cure));
        };
        if values[index].replace(Word { word, ..extra }).is_some() {
            return Err(extra.problem(format!("`{}` is given twice", KEYS[index]), "remove one"));
        }
    }
    let lacks = |word: Word, key: &str| {
        word.problem(format!("this needs `{key}`"), format!("add `{key}=NUMBER`"))
    };
    let [surfaces, first_surface, spares, every_tracks] = values;
    let cylinders = match (surfaces, first_surface) {
        (None, None) => None,
        (None, Some(alone)) => return Err(lacks(alone, "surfaces")),
        (Some(surfaces), first) => {
            let surfaces = surfaces.number("`surfaces`", TrackZone::SURFACES)?;
            let first = first.map(|it| it.number("`first_surface`", 0..=surfaces - 1));
            Some(Cylinders { surfaces, first_surface: first.unwrap_or(Ok(0))? })
        }
    };
    let spares = match (spares, every_tracks) {
        (None, None) => None,
        (None, Some(alone)) => return Err(lacks(alone, "spares")),
        (Some(alone), None) => return Err(lacks(alone, "every_tracks")),
        (Some(sectors), Some(tracks)) => {
            let every_tracks = tracks.number("`every_tracks`", TrackZone::GROUP_TRACKS)?;
            let sectors = sectors.number("`spares`", 0..=every_tracks * size / 2)?;
            Some(Spares { sectors, every_tracks })
        }
    };
    Ok(TrackZone { cylinders, spares, ..TrackZone::plain(start, size) })
}

/// A slice of the file's text, which knows where it stands.
#[derive(Clone, Copy)]
struct Word<'a> {
    text: &'a str,
    word: &'a str,
}

impl Word<'_> {
    fn number(self, what: &str, range: RangeInclusive<u64>) -> Result<u64> {
        let number = self.word.trim_matches('"').replace('_', "").parse().ok();
        number.filter(|number| range.contains(number)).ok_or_else(|| {
            let (least, most) = range.into_inner();
            self.problem(format!("{what} is a whole number from {least} to {most}"), FORM)
        })
    }

    fn problem(self, cause: impl Into<String>, cure: impl Into<String>) -> Problem {
        let start = self.word.as_ptr().addr() - self.text.as_ptr().addr();
        Problem::new(Some(start..start + self.word.len()), cause, cure)
    }
}
