//! What is known about reading one station: its pace, its lessons and the plans that follow.

use std::{sync::Arc, time::Duration};

use tracing::{info, warn};

use crate::{
    bus::{
        Fault, StationSpec,
        median::RecentMedian,
        plan::{Cost, Demand, Lessons, padded, wire_time},
    },
    model::{Quality, Route, Span, Table},
    protocol::{Exception, Remedy, Reply, Request},
};

/// A new reply time changes the plans only when it differs by this share of a request's cost.
const REPLAN_SHARE: u64 = 50;

/// An exchange's result, classed by what happens next.
#[derive(Debug)]
pub enum Answer {
    Data(Vec<u16>),
    Written,
    /// A final no, with the quality that it gives readings.
    No(Exception, Quality),
    /// The device did nothing, and may be asked again.
    Busy(Exception),
    /// No telling whether the device heard the request.
    Lost(Fault),
}

#[derive(Debug)]
pub struct Reader {
    pub spec: StationSpec,
    pub lessons: Lessons,
    /// A value that the device has answered for: asking again shows whether it is alive.
    pub witness: Option<Span>,
    reply_times: RecentMedian,
    cost: Cost,
    cost_revision: u64,
    reported: Vec<Span>,
    reported_exceptions: Vec<Exception>,
}

/// Reads for a demand, kept until something that they rest on changes.
#[derive(Debug)]
pub struct CachedPlan {
    pub demand: Arc<Demand>,
    reads: Vec<Span>,
    revision: Option<u64>,
}

impl CachedPlan {
    pub fn new(demand: Demand) -> Self {
        Self { demand: Arc::new(demand), reads: Vec::new(), revision: None }
    }

    pub fn reads(&mut self, reader: &Reader) -> &[Span] {
        let revision = Some(reader.cost_revision + reader.lessons.revision());
        if self.revision != revision {
            (self.reads, self.revision) = (reader.plan(&self.demand, |_| false), revision);
        }
        &self.reads
    }
}

impl Reader {
    pub fn new(spec: StationSpec) -> Self {
        Self {
            cost: Cost::new(spec.route(), spec.route().reply_time),
            spec,
            lessons: Lessons::default(),
            witness: None,
            reply_times: RecentMedian::default(),
            cost_revision: 0,
            reported: Vec::new(),
            reported_exceptions: Vec::new(),
        }
    }

    pub fn route(&self) -> &Route {
        self.spec.route()
    }

    pub fn plan(&self, demand: &Demand, done: impl Fn(Span) -> bool) -> Vec<Span> {
        self.lessons.plan(&self.route().read, self.cost, demand, done)
    }

    pub fn request(&self, read: Span) -> Request {
        Request::Read(padded(read, &self.route().read).unwrap_or(read))
    }

    pub fn reply_time(&self) -> Option<Duration> {
        self.reply_times.get()
    }

    pub fn wire_time(&self, read: Span) -> Duration {
        let reply_time = self.reply_time().unwrap_or(self.route().reply_time);
        wire_time(self.route(), reply_time, self.request(read).span())
    }

    pub fn measured(&mut self, reply_time: Duration) {
        self.reply_times.record(reply_time);
        let cost = Cost::new(self.route(), self.reply_time().unwrap_or(reply_time));
        if cost.per_request.abs_diff(self.cost.per_request) > self.cost.per_request / REPLAN_SHARE {
            self.cost = cost;
            self.cost_revision += 1;
        }
    }

    pub fn classify(&self, result: Result<Reply, Fault>) -> Answer {
        let exception = match result {
            Ok(Reply::Data(cells)) => return Answer::Data(cells),
            Ok(Reply::Written) => return Answer::Written,
            Ok(Reply::Exception(exception)) => exception,
            Err(fault) => return Answer::Lost(fault),
        };
        let note = self.spec.device.exception(exception.code());
        match exception.remedy() {
            _ if note.is_some_and(|note| note.device_fault) => {
                Answer::No(exception, Quality::DeviceFault)
            }
            Remedy::DeviceFault => Answer::No(exception, Quality::DeviceFault),
            Remedy::AskForLess | Remedy::GiveUp => Answer::No(exception, Quality::Refused),
            Remedy::Retry => Answer::Busy(exception),
            Remedy::Unreachable => Answer::Lost(Fault::Exception(exception)),
        }
    }

    /// The exception in the profile's words, or else the protocol's.
    pub fn explain(&self, exception: Exception) -> String {
        let note = self.spec.device.exception(exception.code());
        exception.explained(note.map_or(exception.meaning(), |note| &note.message))
    }

    /// Logs each kind of refusal the first time that it costs a reading.
    pub fn report_refusal(&mut self, read: Span, exception: Exception) {
        if !self.reported_exceptions.contains(&exception) {
            self.reported_exceptions.push(exception);
            warn!(
                "{}: a read of {read} was answered with {}",
                self.spec.device.name,
                self.explain(exception)
            );
        }
    }

    /// Logs what was learned or unlearned since the last call.
    pub fn report_lessons(&mut self) {
        if self.lessons.confirmed_failures().eq(self.reported.iter().copied()) {
            return;
        }
        let (device, lessons) = (&self.spec.device, &self.lessons);
        let mut crossings = Vec::new();
        for span in lessons.confirmed_failures().filter(|span| !self.reported.contains(span)) {
            match device.points.iter().find(|point| point.span == span) {
                Some(point) => warn!(
                    "{}: the device does not serve {span}, so {} has no value; check its address",
                    device.name, point.name
                ),
                None if lessons.too_long(span.table).is_some() && lessons.all_exist(span) => {}
                None => crossings.push(span.to_string()),
            }
        }
        if !crossings.is_empty() {
            info!(
                "{}: the device has holes; the read plan now avoids {}",
                device.name,
                crossings.join(", ")
            );
        }
        for table in Table::MODBUS {
            let known =
                self.reported.iter().any(|span| span.table == table && lessons.all_exist(*span));
            if let Some(count) = lessons.too_long(table).filter(|_| !known) {
                info!(
                    "{}: a {} read of {count} is too long for the device; the read plan now uses shorter ones",
                    device.name,
                    table.name()
                );
            }
        }
        for span in self.reported.iter().filter(|span| lessons.is_proven(**span)) {
            info!("{}: {span} can be read after all", device.name);
        }
        self.reported = lessons.confirmed_failures().collect();
    }
}
