//! A `PUT` that is a recording.

use std::time::{Duration, SystemTime};

use axum::body::Body;
use humantime_serde::re::humantime::format_rfc3339_millis;
use tierstream_media::pieces::{Splitter, Step, Unsplittable};
use tokio::io::AsyncWriteExt;
use tokio::task::JoinHandle;
use tokio::time::Instant;

use super::problem::Failure;
use super::upload::next_data;
use crate::engine::{Engine, Stored, WriteOptions, Writer};
use crate::error::{self, Error};
use crate::store::Name;

const SHORTEST_PIECE: Duration = Duration::from_secs(1);

/// One upload, which is stored as one object, or as a new one every `split`.
pub(super) struct RecordingUpload {
    engine: Engine,
    name: Name,
    options: WriteOptions,
    split: Option<Duration>,
    /// The piece before the one that is being written.
    finishing: Option<JoinHandle<error::Result<Stored>>>,
}

impl RecordingUpload {
    pub(super) fn new(
        engine: Engine,
        name: Name,
        options: WriteOptions,
        split: Option<Duration>,
    ) -> Result<Self, Failure> {
        if split.is_some_and(|split| split < SHORTEST_PIECE) {
            return Err(Failure::invalid("`split` is the length of a piece; give 1 s or more"));
        }
        let options = options.record();
        Ok(Self { engine, name, options, split, finishing: None })
    }

    /// Stores all of `body`, or as much as comes. Returns the last piece.
    pub(super) async fn record(mut self, mut body: Body) -> Result<Stored, Failure> {
        let mut writer = self.open(self.options.clone()).await?;
        let mut splitter = self.split.map_or_else(Splitter::verbatim, |_| Splitter::default());
        let (mut began, mut lost_piece) = (Instant::now(), None);
        let failure = loop {
            let is_due = lost_piece.is_none() && self.split.is_some_and(|it| began.elapsed() >= it);
            let bytes = match splitter.next(is_due) {
                Ok(Some(Step::Write(bytes))) => bytes,
                Ok(Some(Step::Cut)) => {
                    // The bytes that have been taken in are stored, whatever has become of earlier ones.
                    lost_piece = lost_piece.or(self.join().await.err());
                    if lost_piece.is_none() {
                        began = Instant::now();
                        writer = self.rotate(writer).await?;
                    }
                    continue;
                }
                Ok(None) if lost_piece.is_some() => break None,
                Ok(None) => match next_data(&mut body, "the recording was cut short").await {
                    Ok(Some(bytes)) => {
                        splitter.push(bytes);
                        continue;
                    }
                    Ok(None) => match splitter.finish() {
                        Ok(bytes) => return self.end(writer, &bytes).await,
                        Err(why) => break Some(refusal(why)),
                    },
                    Err(failure) => break Some(failure),
                },
                Err(why) => break Some(refusal(why)),
            };
            if let Err(error) = writer.write_all(&bytes).await {
                break Some(Error::from(error).into());
            }
        };
        // The engine has logged whatever went wrong with these.
        drop((writer.cut_short().await, self.join().await));
        Err(lost_piece.map(Failure::from).or(failure).expect("one of them has ended the loop"))
    }

    async fn end(mut self, mut writer: Writer, last_bytes: &[u8]) -> Result<Stored, Failure> {
        writer.write_all(last_bytes).await.map_err(Error::from)?;
        let stored = writer.store().await?;
        Ok(self.join().await.map(|()| stored)?)
    }

    async fn open(&self, options: WriteOptions) -> error::Result<Writer> {
        if self.split.is_none() {
            return self.engine.write(self.name.as_str(), options).await;
        }
        // A clock that has been set back shows the times of older pieces again.
        let mut time = SystemTime::now();
        loop {
            let name = Name::new(&dated(self.name.as_str(), time))?;
            if self.engine.look_up_here(&name).await?.is_none() {
                return self.engine.write(name.as_str(), options).await;
            }
            time += Duration::from_millis(1);
        }
    }

    /// Ends one piece and begins the next. With no room for both at once, the next gets that of the last.
    /// Should somebody else take it first, that piece goes without a reservation. The caller has joined
    /// the piece before `last`.
    async fn rotate(&mut self, last: Writer) -> error::Result<Writer> {
        let next = self.open(self.options.clone()).await;
        self.finishing = Some(tokio::spawn(last.store()));
        if next.is_ok() {
            return next;
        }
        self.join().await?;
        match self.open(self.options.clone()).await {
            Err(Error::Refused { .. }) => self.open(self.options.clone().unreserved()).await,
            next => next,
        }
    }

    async fn join(&mut self) -> error::Result<()> {
        let Some(finishing) = self.finishing.take() else { return Ok(()) };
        finishing.await.map_err(|error| Error::Io(error.into()))?.map(drop)
    }
}

fn refusal(why: Unsplittable) -> Failure {
    Failure::invalid(format!(
        "this stream cannot be split into pieces that play: {why}; send MPEG-TS, or fragmented MP4 as \
         from ffmpeg's `-movflags frag_keyframe+empty_moov`, or leave out `split`"
    ))
}

/// `name` with a time before its extension.
fn dated(name: &str, time: SystemTime) -> String {
    let time = format_rfc3339_millis(time).to_string().replace(['-', ':'], "");
    let dot = name.rfind(['.', '/']).filter(|&at| name[at..].starts_with('.'));
    let (stem, extension) = name.split_at(dot.unwrap_or(name.len()));
    format!("{stem}-{time}{extension}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_failed_piece_costs_the_next_nothing_that_it_was_given() {
        let folder = tempfile::tempdir().unwrap();
        let text = "dram.size = '16 MiB'\ndisks.devices = [{ path = 'd', size = '16 MB', model = 'nvme' }]";
        let engine = Engine::init(&crate::Config::parse(text, &folder).unwrap()).await.unwrap();
        let upload = RecordingUpload {
            engine: engine.clone(),
            name: Name::new("door.ts").unwrap(),
            options: WriteOptions::new().record(),
            split: Some(Duration::ZERO),
            finishing: Some(tokio::spawn(async { Err(Error::invalid("it was lost")) })),
        };
        assert!(upload.record(Body::from(vec![7; 10_000])).await.is_err());
        let pieces = engine.list(crate::ListOptions::new()).await.unwrap();
        let kept = Vec::from_iter(pieces.iter().map(|it| (it.size, it.state())));
        assert_eq!(kept, [(10_000, Some(crate::RecordingState::CutShort))]);
    }

    #[test]
    fn the_time_goes_before_the_extension() {
        let time = SystemTime::UNIX_EPOCH + Duration::from_millis(86_461_005);
        assert_eq!(dated("a.b/door.ts", time), "a.b/door-19700102T000101.005Z.ts");
        assert_eq!(dated("a.b/door", time), "a.b/door-19700102T000101.005Z");
    }
}
