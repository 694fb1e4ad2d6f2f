//! `rm`: removes objects. A name that is missing does not keep the others from going.

use tierstream_config::Config;

use super::failure::{Failure, Kind, Outcome};
use super::pool::Pool;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The objects' names
    #[arg(required = true, value_name = "NAME")]
    names: Vec<String>,
}

pub(super) async fn run(config: &Config, arguments: Arguments) -> Outcome {
    let pool = Pool::open(config).await?;
    let mut failures = Vec::new();
    for name in &arguments.names {
        let Err(failure) = pool.remove(name).await else { continue };
        let can_go_on = failure.is(Kind::NotFound);
        failures.push(failure);
        if !can_go_on {
            break;
        }
    }
    failures.into_iter().reduce(Failure::followed_by).map_or(Ok(()), Err)
}
