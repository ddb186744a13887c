//! The examination of one device: does it answer, is it the right one, and has it every point?

use std::{collections::BTreeSet, time::Duration};

use super::{
    advice,
    finding::{Problem, Verdict},
    search,
};
use crate::{
    bus::{BusSpec, Fault, Master, PlannedRead, StationSpec},
    cli::support::{
        known_reply_time,
        recognise::{Instrument, data, is_answer, recognise},
    },
    model::{Device, Period, Point, Route, Span, Table},
    protocol::{Exception, Remedy, Reply, Request},
};

/// Enough to tell a wrong map from one wrong address, without waiting out a time-out for each.
const MAX_MISSING: usize = 8;
const PATIENT: Duration = Duration::from_millis(1500);

pub struct Patient<'a> {
    master: &'a mut Master,
    spec: &'a BusSpec,
    device: &'a Device,
    route: &'a Route,
    /// The baud rate at which another silent device of the bus was found.
    found_baud: Option<u32>,
    reply_times: Vec<Duration>,
    echoed: bool,
    /// Requests that got a reply only on a further try.
    retried: usize,
}

impl<'a> Patient<'a> {
    pub fn new(
        master: &'a mut Master,
        spec: &'a BusSpec,
        station: &'a StationSpec,
        found_baud: Option<u32>,
    ) -> Self {
        let (device, route) = (&*station.device, station.route());
        Self {
            master,
            spec,
            device,
            route,
            found_baud,
            reply_times: Vec::new(),
            echoed: false,
            retried: 0,
        }
    }

    pub async fn examine(mut self, plan: &[PlannedRead], instruments: &[Instrument]) -> Verdict {
        let mut verdict = match self.contact_problem().await {
            Some(verdict) => verdict,
            None => self.check_answers(plan, instruments).await,
        };
        self.reply_times.sort();
        let median = self.reply_times.get(self.reply_times.len() / 2).copied();
        verdict.reply_time_ms = known_reply_time(&self.spec.bus.port, median);
        if self.echoed && !self.spec.bus.echo {
            verdict.next.push(advice::echo_hint(&self.spec.bus));
        }
        if self.retried > 0 {
            verdict.next.push(format!(
                "{} request(s) had to be repeated: check termination and shielding, or try a longer `send_wait`",
                self.retried
            ));
        }
        verdict
    }

    fn polled(&self) -> impl Iterator<Item = &'a Point> + use<'a> {
        polled(self.device)
    }

    async fn ask(&mut self, span: Span, retries: u8) -> Result<Reply, Fault> {
        let mut tries = 0;
        loop {
            let exchange = self.master.exchange(self.route, &Request::Read(span)).await;
            self.echoed |= exchange.echoed;
            let result = match exchange.result {
                Ok(Reply::Exception(code)) if is_passing(code) => Err(Fault::Exception(code)),
                result => result,
            };
            if result.is_ok() {
                self.reply_times.extend(exchange.reply_time);
                self.retried += usize::from(tries > 0);
            }
            if result.is_ok() || tries >= retries {
                return result;
            }
            tries += 1;
        }
    }

    async fn contact_problem(&mut self) -> Option<Verdict> {
        let (first, last) = outer_spans(self.device)?;
        let port = &self.spec.bus.port;
        // Patience comes first: after a time-out, a late reply would pass for the next try's.
        let patient = Route { timeout: PATIENT.max(self.route.timeout * 2), ..self.route.clone() };
        let exchange = self.master.exchange(&patient, &Request::Read(first)).await;
        if is_answer(&exchange) {
            let late = exchange.reply_time.filter(|time| *time > self.route.timeout);
            return late.map(|time| advice::too_slow(port, time, self.route.timeout));
        }
        if let Some(baud) = self.found_baud.filter(|baud| *baud != self.route.line.baud)
            && let Err(fault) = &exchange.result
            && let other = search::at_baud(self.route, baud)
            && search::confirm(self.master, &other, first).await
        {
            return Some(advice::wrong_settings(self.route, &other, port, fault));
        }
        // Bytes came, so further tries may well get through.
        let is_silent = exchange.result.as_ref().is_err_and(Fault::is_silence);
        let retries = if is_silent { 0 } else { self.route.retry };
        let Err(fault) = self.ask(first, retries).await else {
            self.retried = 1;
            return None;
        };
        // Some devices ignore a request for an address that they lack.
        if last != first && self.ask(last, 0).await.is_ok() {
            return None;
        }
        // A gateway that is slow to give up gets its exception only into the patient try.
        let fault = match exchange.result {
            Ok(Reply::Exception(code)) => Fault::Exception(code),
            _ => fault,
        };
        Some(match fault {
            Fault::Link(message) => Verdict::bad(Problem::PortFailed, message),
            Fault::Exception(code) => advice::not_served(code, self.in_words(code)),
            _ => search::explain(self.master, self.spec, self.route, first, &fault).await,
        })
    }

    async fn check_answers(&mut self, plan: &[PlannedRead], instruments: &[Instrument]) -> Verdict {
        let mut verdict = match self.unexpected_reading().await {
            Some(verdict) => verdict,
            None => self.missing_points(plan).await,
        };
        if verdict.problem.is_some()
            && let Some(instrument) = recognise(self.master, self.route, instruments).await
            && self.device.profile.as_deref().is_some_and(|own| own != instrument.profile.name)
        {
            let name = instrument.profile.name;
            verdict.problem = Some(Problem::WrongModel);
            verdict.next = vec![format!(
                "the unit at this id answers like a {name}: correct `slave_id`, or set profile = \"{name}\""
            )];
        }
        verdict
    }

    async fn unexpected_reading(&mut self) -> Option<Verdict> {
        for point in self.polled().filter(|point| point.exponent_from.is_none()) {
            let Some(expected) = point.expect.as_deref() else { continue };
            let found = match self.ask(point.span, self.route.retry).await {
                Ok(Reply::Data(cells)) => match point.decode(&cells, None) {
                    Ok(value) if value == *expected => continue,
                    Ok(value) => format!("reads {}", value.to_string().escape_debug()),
                    Err(quality) => format!("is {}", quality.name()),
                },
                Ok(Reply::Exception(code)) if !self.is_device_fault(code) => {
                    format!("is refused ({code})")
                }
                _ => continue,
            };
            let message =
                format!("wrong model: {} {found}, and should read {expected}", point.name);
            let next = "another instrument has this id: check `slave_id` and `profile`";
            return Some(Verdict::bad(Problem::WrongModel, message).then(next));
        }
        None
    }

    /// Makes the daemon's reads, and where one fails, reads its points one by one.
    async fn missing_points(&mut self, plan: &[PlannedRead]) -> Verdict {
        let mut missing: Vec<(Span, Result<Exception, Fault>)> = Vec::new();
        let mut settled = BTreeSet::new();
        for read in plan {
            if matches!(self.ask(read.span, self.route.retry).await, Ok(Reply::Data(_))) {
                continue;
            }
            for span in
                self.polled().map(|point| point.span).filter(|span| read.span.contains(*span))
            {
                if missing.len() < MAX_MISSING && settled.insert(span) {
                    match self.ask(span, self.route.retry).await {
                        Ok(Reply::Exception(code)) | Err(Fault::Exception(code)) => {
                            missing.push((span, Ok(code)))
                        }
                        Err(fault) => missing.push((span, Err(fault))),
                        Ok(_) => {}
                    }
                }
            }
        }
        let Some((span, cause)) = missing.first() else { return Verdict::default() };
        let alike = |point: &&Point| missing.iter().any(|(s, c)| *s == point.span && c == cause);
        let names = self.polled().filter(alike).map(|point| &*point.name).collect::<Vec<_>>();
        let more = if missing.len() == MAX_MISSING || missing.iter().any(|(_, c)| c != cause) {
            ", …"
        } else {
            ""
        };
        self.explain_refusal(&format!("{}{more}", names.join(", ")), *span, cause).await
    }

    fn in_words(&self, code: Exception) -> String {
        let note = self.device.exception(code.code());
        code.explained(note.map_or(code.meaning(), |note| &note.message))
    }

    fn is_device_fault(&self, code: Exception) -> bool {
        let note = self.device.exception(code.code());
        note.map_or(code.remedy() == Remedy::DeviceFault, |note| note.device_fault)
    }

    async fn explain_refusal(
        &mut self,
        names: &str,
        span: Span,
        cause: &Result<Exception, Fault>,
    ) -> Verdict {
        let verdict = match cause {
            Ok(code) => {
                let words = self.in_words(*code);
                if self.is_device_fault(*code) {
                    return Verdict::bad(Problem::Exception, words).then(
                        "the line is sound: look at the instrument itself and its power supply",
                    );
                }
                let message = format!("{names}: {words}");
                if is_passing(*code) {
                    return advice::not_served(*code, message);
                }
                Verdict::bad(Problem::Exception, message)
            }
            Err(fault @ (Fault::Damaged | Fault::Stranger)) => {
                return Verdict::bad(Problem::Damaged, format!("{names}: {fault}")).then(
                    "other requests were answered: check termination, shielding and signal ground",
                );
            }
            Err(fault) => Verdict::bad(
                Problem::Silence,
                format!("{names}: {fault}, though other points answer"),
            ),
        };
        let verdict = match self.readable_neighbour(span).await {
            Some(other) if other.table == span.table => verdict.then(format!(
                "{span} fails but {other} can be read: the addresses may be off by one (see `address_mode`)"
            )),
            Some(other) => verdict.then(format!("{span} fails but {other} can be read: the table may be wrong")),
            None => verdict,
        };
        let name = &self.device.name;
        verdict.then(format!(
            "compare the address with the manual; `fieldpoll read {name} ADDRESS` tries any"
        ))
    }

    async fn readable_neighbour(&mut self, span: Span) -> Option<Span> {
        let twin = match span.table {
            Table::Coil => Table::Discrete,
            Table::Discrete => Table::Coil,
            Table::Input => Table::Holding,
            Table::Holding => Table::Input,
            Table::Smc(_) => return None,
        };
        // `max_gap = 0` marks a device whose registers change when they are read.
        if self.route.read.max_gap == Some(0) {
            return None;
        }
        let shifted = [span.start.checked_sub(1), span.start.checked_add(1)].into_iter().flatten();
        let others = [Span { table: twin, ..span }]
            .into_iter()
            .chain(shifted.map(|start| Span { start, ..span }));
        for other in others.filter(|other| other.end() <= Span::ADDRESS_END) {
            if data(self.master, self.route, other).await.is_some() {
                return Some(other);
            }
        }
        None
    }
}

fn polled(device: &Device) -> impl Iterator<Item = &Point> {
    device.points.iter().filter(|point| point.period != Period::Never)
}

/// The first and the last value that is polled, if any is.
pub fn outer_spans(device: &Device) -> Option<(Span, Span)> {
    Some((polled(device).next()?.span, polled(device).last()?.span))
}

/// Whether the same request may yet be served.
fn is_passing(code: Exception) -> bool {
    matches!(code.remedy(), Remedy::Retry | Remedy::Unreachable)
}
