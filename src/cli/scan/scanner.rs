//! Makes a plan's guesses on the wire, and looks closer where something stirs.

use std::{collections::VecDeque, time::Duration};

use indicatif::{ProgressBar, ProgressStyle};
use serde_json::json;

use super::{
    plan::{Guess, Plan},
    report::{self, Find},
};
use crate::{
    bus::{Exchange, Fault, Master},
    cli::{
        Failure, Options,
        support::{
            frame_sink, known_reply_time,
            lines::{describe, with_care},
            print, print_json,
            recognise::{Instrument, is_answer, recognise},
            status,
        },
    },
    model::{Bus, Port, Protocol, Route, SlaveId, Span},
    protocol::Request,
};

/// How many tries back a late reply may belong.
const LATE_TRIES: usize = 8;
/// Bounds the time that a noisy line or another master can cost.
const MAX_SECOND_TRIES: usize = 64;
const PATIENT: Duration = Duration::from_millis(500);

pub struct Scanner<'a> {
    options: &'a Options,
    master: Master,
    bus: Bus,
    instruments: Vec<Instrument>,
    timeout: Duration,
    progress: ProgressBar,
    finds: Vec<Find>,
    /// The first dialect in which bytes came that were no reply.
    garbled: Option<String>,
    /// Why some line settings could not be tried.
    port_limit: Option<String>,
}

/// Drawn on stderr, and only if that is a terminal.
fn progress_bar(options: &Options) -> ProgressBar {
    let style = ProgressStyle::with_template("{bar:30} {percent:>3}% {eta:>4}  {wide_msg}");
    match style {
        Ok(style) if !options.trace => ProgressBar::new(1).with_style(style),
        _ => ProgressBar::hidden(),
    }
}

impl<'a> Scanner<'a> {
    pub async fn open(
        options: &'a Options,
        bus: Bus,
        instruments: Vec<Instrument>,
        timeout: Duration,
    ) -> Result<Self, Failure> {
        let mut master = Master::new(bus.clone(), frame_sink(options));
        let opened = master.open().await;
        opened.map_err(|error| Failure::Runtime(error.to_string()))?;
        let (progress, finds) = (progress_bar(options), Vec::new());
        Ok(Self {
            options,
            master,
            bus,
            instruments,
            timeout,
            progress,
            finds,
            garbled: None,
            port_limit: None,
        })
    }

    pub async fn search(&mut self, plan: &mut Plan) -> Result<(), Failure> {
        let (mut recent, mut doubted) = (VecDeque::new(), Vec::<Guess>::new());
        let mut second_tries = 0..MAX_SECOND_TRIES;
        loop {
            let second_try = doubted.pop().filter(|_| second_tries.next().is_some());
            let Some(guess) = second_try.or_else(|| plan.next()) else { return Ok(()) };
            let timeout =
                if second_try.is_some() { self.timeout.max(PATIENT) } else { self.timeout };
            let route = guess.dialect.on(&Route::new(self.bus.name.clone(), guess.id), timeout);
            let link = describe(&route, &self.bus.port);
            self.progress.set_length(self.progress.position() + 1 + plan.remaining() as u64);
            self.progress.set_message(format!("{link}, id {}", guess.id));
            self.progress.inc(1);
            if second_try.is_none() {
                recent.truncate(LATE_TRIES);
                recent.push_front(guess);
            }
            let exchange = self.ask(&route, guess.span).await;
            // A slow device's reply lands in a later try, perhaps one at other settings.
            let is_find =
                is_answer(&exchange) && is_answer(&self.ask(&with_care(&route), guess.span).await);
            match exchange.result {
                _ if is_find => {
                    plan.found(guess);
                    recent.retain(|other| !other.is_same_unit(guess));
                    doubted.retain(|other| !other.is_same_unit(guess));
                    if self.record(&route, guess.span, exchange.reply_time).await? {
                        return Ok(());
                    }
                }
                Err(Fault::Link(message)) if self.master.is_open() => {
                    self.port_limit = Some(message)
                }
                Err(Fault::Link(message)) => return Err(Failure::Runtime(message)),
                Err(Fault::Damaged | Fault::Stranger) => {
                    self.garbled.get_or_insert(link);
                    doubted.extend(recent.drain(..));
                }
                _ if is_answer(&exchange) => doubted.extend(recent.drain(..)),
                _ => {}
            }
        }
    }

    async fn ask(&mut self, route: &Route, span: Span) -> Exchange {
        let exchange = self.master.exchange(route, &Request::Read(span)).await;
        self.bus.echo |= exchange.echoed;
        exchange
    }

    /// Returns whether the device answers every id, which leaves nothing else to find.
    async fn record(
        &mut self,
        route: &Route,
        asked: Span,
        reply_time: Option<Duration>,
    ) -> Result<bool, Failure> {
        let instrument = recognise(&mut self.master, route, &self.instruments).await;
        let mut find = Find::new(route, &self.bus.port, asked, instrument);
        find.reply_time_ms = known_reply_time(&self.bus.port, reply_time);
        find.any_id = route.protocol == Protocol::ModbusTcp
            && self.finds.is_empty()
            && self.answers_unlikely_ids(route, asked).await;
        if !self.options.json {
            self.progress.suspend(|| print(find.line()))?;
        }
        let any_id = find.any_id;
        self.finds.push(find);
        Ok(any_id)
    }

    async fn answers_unlikely_ids(&mut self, route: &Route, asked: Span) -> bool {
        for id in [173, 219, 241] {
            let route = Route { slave_id: SlaveId(id), ..with_care(route) };
            if !is_answer(&self.ask(&route, asked).await) {
                return false;
            }
        }
        true
    }

    /// Prints what was found, also if the search was cut short.
    pub fn conclude(self, searched: Result<(), Failure>, is_spent: bool) -> Result<(), Failure> {
        self.progress.finish_and_clear();
        let failed = match searched {
            Err(Failure::Runtime(message)) if !self.finds.is_empty() => Some(message),
            other => other.map(|()| None)?,
        };
        let is_complete = is_spent || self.finds.iter().any(|find| find.any_id);
        let config = (!self.finds.is_empty()).then(|| report::config(&self.bus, &self.finds));
        if self.options.json {
            print_json(&json!({
                "port": self.bus.port.to_string(),
                "echo": self.bus.echo,
                "complete": is_complete && self.port_limit.is_none(),
                "devices": self.finds,
                "config": config,
            }))?;
        } else if let Some(config) = &config {
            print(format!("\n{}", config.trim_end()))?;
        }
        if self.finds.is_empty() {
            eprintln!("No device answered on {}. {}", self.bus.port, self.likely_cause());
            if self.bus.echo {
                eprintln!(
                    "Requests came back as an echo: the adapter hears itself (its bus needs \
                     echo = true), or TXD is joined to RXD."
                );
            }
        }
        [&failed, &self.port_limit]
            .into_iter()
            .flatten()
            .for_each(|message| eprintln!("{message}"));
        if !is_complete {
            eprintln!("\nNot every id was tried at every setting: see --all, --ids and --baud.");
        }
        status(!self.finds.is_empty() && failed.is_none())
    }

    fn likely_cause(&self) -> String {
        match (&self.garbled, &self.bus.port) {
            (Some(link), _) => format!(
                "Bytes came at {link} that were no reply: look for another master on the line, two \
                 devices with one id, or swapped A and B."
            ),
            (None, Port::Serial(_)) => {
                "Check the device's power, swap A and B, and see that its id is set. \
                                        A slow device needs a longer --timeout."
                    .into()
            }
            (None, _) => "Check the server's own line settings and wiring, and whether it speaks \
                          Modbus TCP (tcp://) or passes bytes through (raw://)."
                .into(),
        }
    }
}
