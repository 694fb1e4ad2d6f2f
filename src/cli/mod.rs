//! The command line: a module for each subcommand, and a few for what they share.
//!
//! Results go to standard output and everything else to standard error, so that a pipe carries only
//! data. `docs/reference/cli.md` lists the flags, JSON fields and exit codes, none of which may change.

mod background;
mod cache;
mod check;
mod compare;
mod completions;
mod default_pool;
mod demo;
mod destination;
mod disk;
mod examples;
mod failure;
mod folder;
mod get;
mod hold;
mod init;
mod logging;
mod ls;
mod mount;
mod output;
mod page;
mod plan;
mod pool;
mod pool_lock;
mod profile;
mod progress;
mod put;
mod replay;
mod report;
mod rm;
mod scrub;
mod selection;
mod serve;
mod signals;
mod status;
mod tuning;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};
use tierstream_config::Config;

use self::failure::{Failure, Outcome};
use self::output::{Format, printable};
use self::pool::CacheAction;
use self::signals::interruptible;
use self::tuning::TUNING;

const DEFAULT_CONFIG: &str = "tierstream.toml";

/// A tiered storage manager for streams: an admitted stream never stalls
#[derive(Parser)]
#[command(name = "tierstream", version, max_term_width = 100)]
struct Arguments {
    /// The pool's configuration file [default: tierstream.toml]
    #[arg(long, global = true, value_name = "FILE", display_order = 100)]
    config: Option<PathBuf>,

    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Play the same load under each policy, on modelled devices and with no set-up
    Demo(Format),
    /// Format and measure the configured devices; never destroys data
    Init(Format),
    /// Measure the devices again, without harming what they hold
    Profile(profile::Arguments),
    /// Serve the pool or a folder over HTTP; with neither, make a small pool here first
    Serve(serve::Arguments),
    /// Show the objects as read-only files, also while the pool is being served
    Mount(mount::Arguments),
    /// Store a file as an object
    Put(put::Arguments),
    /// Copy an object to a file
    Get(get::Arguments),
    /// List objects
    Ls(ls::Arguments),
    /// Remove objects
    Rm(rm::Arguments),
    /// Keep objects from retention, and from being removed or replaced
    Hold(hold::Arguments),
    /// End holds, so that retention and `rm` can remove the objects again
    Release(hold::Arguments),
    /// List the holds, and how much each covers
    Holds(Format),
    /// Vouch for the clock after a jump, so that retention counts the time that it has skipped
    AcceptClock(Format),
    /// Copy objects to the fast tier and keep them there; with no name, list the pins
    Pin(cache::Arguments),
    /// Let pinned objects be evicted again
    Unpin(cache::Arguments),
    /// Copy objects to the fast tier ahead of their viewers
    Prefetch(cache::Arguments),
    /// Show the streams, the use of DRAM and the state of each device
    Status(Format),
    /// Verify the pool without writing to it, or rebuild its catalog; stop the server first
    Check(check::Arguments),
    /// Read every object, and repair what is damaged
    Scrub(scrub::Arguments),
    /// Add, replace or remove a disk, also while the pool is being served
    Disk(disk::Arguments),
    /// Work out what each design can carry, and what to buy
    Plan(plan::Arguments),
    /// Run a workload under each design, and set the results side by side
    Compare(compare::Arguments),
    /// Play a block trace on a device model and show the latencies
    Replay(replay::Arguments),
    /// Print a script with which a shell completes commands and flags
    Completions(completions::Arguments),
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let matches = examples::added_to(Arguments::command()).try_get_matches();
    let outcome = match matches.and_then(|matches| Arguments::from_arg_matches(&matches)) {
        Ok(arguments) => start(arguments),
        Err(error) if error.use_stderr() => Err(error.into()),
        Err(help) => help.print().map_err(Failure::of_stdout),
    };
    outcome.map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}

fn start(arguments: Arguments) -> Outcome {
    let _log = logging::start(&arguments.command);
    if let Err(error) = crate::open_files::raise_limit() {
        tracing::warn!("cannot raise the limit on open files ({error}); raise it with `ulimit -n`");
    }
    // A check must fit a small address space, of which each thread would take a stack and 64 MiB of heap.
    let mut runtime = if matches!(arguments.command, Command::Check(_)) {
        tierstream_tiers::share_one_heap();
        tokio::runtime::Builder::new_current_thread()
    } else {
        tokio::runtime::Builder::new_multi_thread()
    };
    let runtime = runtime
        .max_blocking_threads(TUNING.blocking_threads)
        .enable_all()
        .build()
        .map_err(|error| Failure::new(format!("cannot start threads: {error}")))?;
    let outcome = runtime.block_on(run(arguments.command, arguments.config.as_deref()));
    runtime.shutdown_timeout(TUNING.shutdown_timeout);
    outcome
}

async fn run(command: Command, file: Option<&Path>) -> Outcome {
    let config = || load(file);
    match command {
        Command::Demo(format) => interruptible(demo::run(format)).await,
        Command::Init(format) => init::run(&config()?, format).await,
        Command::Profile(arguments) => profile::run(file, arguments).await,
        Command::Serve(arguments) => serve::run(file, arguments).await,
        Command::Mount(arguments) => mount::run(&config()?, arguments).await,
        Command::Put(arguments) => interruptible(put::run(&config()?, arguments)).await,
        Command::Get(arguments) => interruptible(get::run(&config()?, arguments)).await,
        Command::Ls(arguments) => ls::run(&config()?, arguments).await,
        Command::Rm(arguments) => rm::run(&config()?, arguments).await,
        Command::Hold(arguments) => hold::hold(&config()?, arguments).await,
        Command::Release(arguments) => hold::release(&config()?, arguments).await,
        Command::Holds(format) => hold::list(&config()?, format).await,
        Command::AcceptClock(format) => hold::accept_clock(&config()?, format).await,
        Command::Pin(arguments) => {
            interruptible(cache::run(&config()?, CacheAction::Pin, arguments)).await
        }
        Command::Unpin(arguments) => cache::run(&config()?, CacheAction::Unpin, arguments).await,
        Command::Prefetch(arguments) => {
            interruptible(cache::run(&config()?, CacheAction::Prefetch, arguments)).await
        }
        Command::Status(format) => status::run(&config()?, format).await,
        Command::Check(arguments) => check::run(&config()?, arguments).await,
        Command::Scrub(arguments) => scrub::run(&config()?, arguments).await,
        Command::Disk(arguments) => disk::run(&config()?, arguments).await,
        Command::Compare(arguments) => interruptible(compare::run(arguments)).await,
        Command::Plan(arguments) => plan::run(arguments),
        Command::Replay(arguments) => replay::run(arguments),
        Command::Completions(arguments) => completions::run(arguments),
    }
}

fn load(file: Option<&Path>) -> Outcome<Config> {
    let config = match Config::load(file.unwrap_or(Path::new(DEFAULT_CONFIG))) {
        Err(error) if error.is_not_found() && file.is_none() => {
            let served = folder::files_in_use().into_iter();
            let served = String::from_iter(served.map(|file| {
                format!("add `--config {file:?}` for a folder that is being served, or ")
            }));
            return Err(Failure::new(format!(
                "there is no {DEFAULT_CONFIG} in this folder; {served}name a configuration with \
                 `--config FILE`, or run `tierstream serve` to make a small pool here"
            )));
        }
        loaded => loaded.map_err(crate::Error::from)?,
    };
    Ok(with_warnings_shown(config))
}

fn with_warnings_shown(config: Config) -> Config {
    for warning in config.warnings() {
        tracing::warn!("{}", printable(warning));
    }
    config
}
