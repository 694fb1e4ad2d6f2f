//! Where `tracing` events go: a dated log for the server, and plain remarks for other commands.

use std::fmt;
use std::io::{self, IsTerminal};

use tracing::{Event, Level, Subscriber};
use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::EnvFilter;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::registry::LookupSpan;

use super::Command;
use super::tuning::TUNING;

/// Dropping what it returns gives the lines that are waiting a second to be written.
pub(super) fn start(command: &Command) -> Option<WorkerGuard> {
    let usual = match command {
        // fuser warns of every request that a read-only file system has no use for.
        Command::Serve(_) | Command::Mount(_) => "info,fuser=error",
        // Their tables count the underruns, and they leave no engine whose status could explain them.
        Command::Demo(_) | Command::Compare(_) => {
            "warn,tierstream::cli=info,tierstream::live=error"
        }
        // The engine's notes are worth a line in a server's log, but not one on every `ls`.
        _ => "warn,tierstream::cli=info",
    };
    let wanted = std::env::var(EnvFilter::DEFAULT_ENV).ok().filter(|filter| !filter.is_empty());
    let wants_colour = std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    let log = tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::new(wanted.as_deref().unwrap_or(usual)))
        .with_ansi(wants_colour && io::stderr().is_terminal())
        .with_target(false)
        // It would report a closed standard error with `eprintln!`, which then panics.
        .log_internal_errors(false);
    match command {
        // The IO thread logs too, and a full pipe or a stopped terminal must not hold it up.
        Command::Serve(_) | Command::Mount(_) => {
            let backlog =
                NonBlockingBuilder::default().buffered_lines_limit(TUNING.log_backlog_lines);
            let (lines, guard) = backlog.lossy(true).thread_name("log").finish(io::stderr());
            log.with_writer(lines).init();
            Some(guard)
        }
        _ => {
            log.with_writer(io::stderr).event_format(Remark).init();
            None
        }
    }
}

/// A line in the same form as a failure's.
struct Remark;

impl<S, N> FormatEvent<S, N> for Remark
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut line: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        line.write_str(match *event.metadata().level() {
            Level::ERROR => "error: ",
            Level::WARN => "warning: ",
            _ => "",
        })?;
        context.format_fields(line.by_ref(), event)?;
        writeln!(line)
    }
}
