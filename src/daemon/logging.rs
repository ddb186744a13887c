//! Logs on stderr, filtered by `RUST_LOG`.

use std::{
    env, fmt,
    io::{self, IsTerminal, Write},
    sync::atomic::{AtomicBool, Ordering},
};

use jiff::Timestamp;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::{
    filter::Targets,
    fmt::{FmtContext, FormatEvent, FormatFields, format::Writer},
    prelude::*,
    registry::LookupSpan,
};

const CRATE: &str = env!("CARGO_CRATE_NAME");

static MUTED: AtomicBool = AtomicBool::new(false);

#[derive(Clone, Copy)]
enum Style {
    Plain,
    Colour,
    /// journald adds the time itself, and takes the priority from a prefix.
    Journal,
}

pub fn init() {
    let wanted = env::var("RUST_LOG").ok().filter(|text| !text.trim().is_empty());
    let parsed = wanted.as_deref().map(|text| text.replace(' ', "").parse::<Targets>());
    let problem = parsed.as_ref().and_then(|parsed| parsed.as_ref().err()).map(ToString::to_string);
    let filter = parsed.and_then(Result::ok);
    let filter = filter.unwrap_or_else(|| Targets::new().with_target(CRATE, Level::INFO));
    let layer = tracing_subscriber::fmt::layer()
        .with_ansi(false)
        // It would report a closed stderr on stderr, with a macro that panics.
        .log_internal_errors(false)
        .with_writer(io::stderr)
        .event_format(Style::of_stderr());
    if tracing_subscriber::registry().with(layer).with(filter).try_init().is_ok()
        && let Some(problem) = problem
    {
        tracing::warn!("RUST_LOG is ignored: {problem}; try RUST_LOG={CRATE}=debug");
    }
}

/// Says why the program ends, whatever `RUST_LOG` holds.
pub fn last_words(message: &str) {
    let priority = if stderr_is_journal() { "<3>" } else { "" };
    message.lines().for_each(|line| _ = writeln!(io::stderr(), "{priority}{line}"));
}

/// Leaves out all but errors, for a command that draws on the terminal.
pub fn mute() {
    MUTED.store(true, Ordering::Relaxed);
}

/// Whether to colour what is written to `stream`.
pub fn wants_colour(stream: &impl IsTerminal) -> bool {
    stream.is_terminal()
        && env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
        && env::var_os("TERM").is_none_or(|term| term != "dumb")
}

impl Style {
    fn of_stderr() -> Self {
        if stderr_is_journal() {
            Style::Journal
        } else if wants_colour(&io::stderr()) {
            Style::Colour
        } else {
            Style::Plain
        }
    }
}

/// The variable is inherited by children whose stderr goes elsewhere, so it names the stream.
fn stderr_is_journal() -> bool {
    env::var("JOURNAL_STREAM").is_ok_and(|stream| {
        let stat = rustix::fs::fstat(io::stderr());
        stat.is_ok_and(|stat| stream == format!("{}:{}", stat.st_dev, stat.st_ino))
    })
}

impl<S, N> FormatEvent<S, N> for Style
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut out: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        let (level, target) = (*event.metadata().level(), event.metadata().target());
        if MUTED.load(Ordering::Relaxed) && level != Level::ERROR {
            return Ok(());
        }
        let (priority, colour) = match level {
            Level::ERROR => (3, 31),
            Level::WARN => (4, 33),
            Level::INFO => (6, 32),
            _ => (7, 34),
        };
        let mut text = String::new();
        if level > Level::INFO || !target.starts_with(CRATE) {
            text = format!("{target}: ");
        }
        context.format_fields(Writer::new(&mut text), event)?;
        let time = Timestamp::now();
        match self {
            Style::Plain => writeln!(out, "{time:.3} {level:>5} {text}"),
            Style::Colour => {
                writeln!(out, "\x1b[2m{time:.3}\x1b[0m \x1b[{colour}m{level:>5}\x1b[0m {text}")
            }
            Style::Journal => text.lines().try_for_each(|line| writeln!(out, "<{priority}>{line}")),
        }
    }
}
