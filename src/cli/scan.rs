//! `fieldpoll scan`: finds devices, their ids and their line settings. It only ever reads.

mod plan;
mod report;
mod scanner;

use std::{ops::RangeInclusive, time::Duration};

use tokio::signal::unix::{SignalKind, signal};

use self::{plan::Plan, scanner::Scanner};
use super::{
    Failure, Options,
    support::{
        block_on,
        lines::{LineFormat, dialects},
        recognise::{self, Instrument},
        with_json_failure,
    },
};
use crate::{
    config::{self, Flaw, scalar},
    model::{Bus, Port, Protocol, Span, Table},
};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// A serial device, tcp://HOST:PORT or raw://HOST:PORT
    #[arg(short, long)]
    port: String,
    /// Ids to try, such as 1-10,247 [default: all, the usual ones first]
    #[arg(long, value_delimiter = ',', value_parser = id_range)]
    ids: Vec<RangeInclusive<u8>>,
    /// Baud rates to try [default: 1200 to 115200]
    #[arg(long, value_delimiter = ',', value_parser = |t: &str| scalar::integer(t, scalar::BAUD_RATES))]
    baud: Vec<u32>,
    /// Formats to try, such as 8E1,8N2 [default: the usual ones]
    #[arg(long, value_delimiter = ',', value_parser = scalar::line_format)]
    format: Vec<LineFormat>,
    /// Protocols to try: modbus-rtu, modbus-ascii, smc [default: all]
    #[arg(long, value_delimiter = ',', value_parser = |t: &str| scalar::keyword(t, &config::PROTOCOLS))]
    protocol: Vec<Protocol>,
    /// How long to wait for each reply [default: 40ms, over a network 150ms]
    #[arg(long, value_parser = scalar::timeout)]
    timeout: Option<Duration>,
    /// Try every id at every setting; without other options this takes about an hour
    #[arg(long)]
    all: bool,
    /// Use the kernel's RS-485 direction control
    #[arg(long)]
    rs485: bool,
}

fn id_range(text: &str) -> Result<RangeInclusive<u8>, Flaw> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let first = scalar::integer(first.trim(), 0..=u8::MAX)?;
    Ok(first..=scalar::integer(last.trim(), first..=u8::MAX)?)
}

pub fn run(options: &Options, args: Args) -> Result<(), Failure> {
    with_json_failure(options, block_on(scan(options, args)))
}

async fn scan(options: &Options, args: Args) -> Result<(), Failure> {
    let port = config::parse_port(&args.port, &std::env::current_dir().unwrap_or_default())?;
    let instruments = recognise::built_in();
    let mut plan = make_plan(&args, &port, &instruments)?;
    let usual_timeout =
        Duration::from_millis(if matches!(port, Port::Serial(_)) { 40 } else { 150 });
    let bus = Bus { name: "scan".into(), port, echo: false, rs485: args.rs485 };
    let timeout = args.timeout.unwrap_or(usual_timeout);
    let mut scanner = Scanner::open(options, bus, instruments, timeout).await?;
    let listen =
        |kind| signal(kind).map_err(|error| Failure::Runtime(format!("cannot start: {error}")));
    let (mut interrupt, mut terminate) =
        (listen(SignalKind::interrupt())?, listen(SignalKind::terminate())?);
    let searched = tokio::select! {
        searched = scanner.search(&mut plan) => searched,
        _ = interrupt.recv() => Ok(()),
        _ = terminate.recv() => Ok(()),
    };
    scanner.conclude(searched, plan.is_spent())
}

fn make_plan(args: &Args, port: &Port, instruments: &[Instrument]) -> Result<Plan, Flaw> {
    let mut dialects = dialects(port, &args.baud, &args.format);
    let is_wanted = |protocol: Protocol| args.protocol.iter().any(|p| p.name() == protocol.name());
    dialects.retain(|dialect| args.protocol.is_empty() || is_wanted(dialect.protocol));
    // Whoever names the ids or all the settings means every one of them.
    let is_narrow = !args.ids.is_empty() || !args.baud.is_empty() && !args.format.is_empty();
    let plan =
        Plan::new(&dialects, &args.ids, |p| questions(p, instruments), args.all || is_narrow);
    match plan.is_spent() {
        true => {
            Err(Flaw::new("these ids, formats and protocols leave nothing to try on this port"))
        }
        false => Ok(plan),
    }
}

/// The first register, then a mark of each instrument that has none in that table.
fn questions(protocol: Protocol, instruments: &[Instrument]) -> Vec<Span> {
    let first = protocol.is_modbus().then_some(Span::new(Table::Holding, 0, 1));
    let marks = instruments.iter().filter_map(|instrument| Some(instrument.marks().next()?.span));
    let is_new = |span: &Span| match span.table {
        Table::Smc(_) => !protocol.is_modbus(),
        table => protocol.is_modbus() && table != Table::Holding,
    };
    first.into_iter().chain(marks.filter(is_new)).collect()
}
