//! `profile`: measures the devices again, or a model in virtual time, and shows what was found.

mod figures;
mod findings;
mod plots;
mod wording;

use std::path::{Path, PathBuf};
use std::time::Duration;

use tierstream_config::settings::Model;
use tierstream_config::{Size, parse_duration};
use tierstream_tiers::{Blocks, Profile, Sectors, measure_model};

pub(super) use self::figures::Profiles;
use super::failure::{Failure, Outcome};
use super::output::Format;
use super::report::Report;
use super::{DEFAULT_CONFIG, load, pool_lock, progress};
use crate::engine::Engine;
use crate::status::Tier;
use crate::store::{Measure, Member};

/// For a model that states no capacity.
const MODEL_SIZE: Size = Size::mib(16 << 10);
const MOST_NOISE: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Also find each device's rotation, tracks, seek curve and caches; this takes minutes
    #[arg(long)]
    deep: bool,

    /// Profile this preset or model file deeply, in virtual time; it needs no pool
    #[arg(long, conflicts_with = "config")]
    model: Option<PathBuf>,

    /// See each of the model's completions late by a random time with this mean, such as 40us
    #[arg(long, value_name = "TIME", requires = "model", value_parser = noise)]
    noise: Option<Duration>,

    /// Also write a page of plots to this file
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,

    #[command(flatten)]
    output: Format,
}

pub(super) async fn run(file: Option<&Path>, arguments: Arguments) -> Outcome {
    let Arguments { deep, model, noise, html, output } = arguments;
    let input = model.as_deref().or(file).unwrap_or(Path::new(DEFAULT_CONFIG));
    // Tried first, so that a wrong path costs no wait, and let go, so that a signal leaves no litter.
    if let Some(path) = &html {
        Report::open(path, [input]).await?;
    }
    let subjects = match &model {
        Some(name) => vec![Subject::of_model(name, noise.unwrap_or_default())?],
        None => {
            let (config, measure) = (load(file)?, if deep { Measure::Deep } else { Measure::All });
            let start = || progress::start_engine(config.settings(), measure);
            Subject::all_of(&pool_lock::exclusively(config.settings(), start).await?)
        }
    };
    if let Some(path) = &html {
        Report::open(path, [input]).await?.write(plots::render(&subjects)?).await?;
    }
    output.show(&Profiles::new(&subjects), Profiles::describe)
}

fn noise(text: &str) -> Result<Duration, String> {
    match parse_duration(text) {
        Ok(noise) if noise > MOST_NOISE => Err(format!("the most is {MOST_NOISE:?}; try 40us")),
        parsed => parsed.map_err(|error| error.to_string()),
    }
}

/// A device or a model, and its profile.
struct Subject {
    name: String,
    tier: Tier,
    /// Whether it is a drive beneath a library, which is never written to.
    is_library: bool,
    capacity: Size,
    profile: Profile,
    /// How long it took, if it is a model that was timed.
    virtual_time: Option<Duration>,
}

impl Subject {
    fn all_of(engine: &Engine) -> Vec<Self> {
        let subject = |member @ Member { tier, config, profile, area, .. }: &Member| Self {
            name: config.path.to_string_lossy().into_owned(),
            tier: *tier,
            is_library: member.is_foreign() && *tier == Tier::Disk,
            capacity: area.len.size(),
            profile: profile.clone(),
            virtual_time: None,
        };
        engine.members().iter().filter(|it| it.volume.is_some()).map(subject).collect()
    }

    fn of_model(name: &Path, noise: Duration) -> Outcome<Self> {
        let model = Model::load(name).map_err(crate::Error::from)?;
        let len = Blocks::within(Sectors::in_model(&model).map_or(MODEL_SIZE, Sectors::size));
        let (profile, time) = measure_model(&model, len, noise).map_err(Failure::new)?;
        let name = name.to_string_lossy().into_owned();
        Ok(Self {
            name,
            tier: Tier::Disk,
            is_library: false,
            capacity: len.size(),
            profile,
            virtual_time: Some(time),
        })
    }

    fn is_modelled(&self) -> bool {
        self.profile.is_modelled() || self.virtual_time.is_some()
    }

    fn heading(&self) -> String {
        let Self { name, capacity, .. } = self;
        if let Some(time) = self.virtual_time {
            let seconds = time.as_secs();
            return format!("{name} ({capacity}): a model, timed for {seconds} s of virtual time");
        }
        let origin =
            if self.is_modelled() { "a model's figures, not measured" } else { "measured" };
        match self.tier {
            Tier::Remote => format!("{name} (remote tier): {origin}"),
            _ if self.is_library => format!("{name} (library, {capacity}): {origin}"),
            tier => format!("{name} ({} tier, {capacity}): {origin}", tier.name()),
        }
    }
}
