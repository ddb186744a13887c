//! One write command, exchange by exchange.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use super::{batch::Batch, checks::Checks};
use crate::{
    bus::{
        BusEvent, Fault, PollReport, WriteCommand,
        plan::Demand,
        poll::{Answer, Blocks, Reader},
    },
    model::{Outcome, PointId, Reading, Span},
    protocol::Request,
};

/// A command older than this is not written: its sender has moved on.
const MAX_AGE: Duration = Duration::from_secs(10);

#[derive(Clone, Debug, PartialEq, Eq)]
enum Stage {
    /// Reading what the checks need.
    Checking,
    /// Reading the bits that the write must leave alone.
    Fetching,
    Writing,
    /// `lost` says why the write's answer never came.
    ReadingBack {
        lost: Option<Fault>,
    },
}

#[derive(Debug)]
pub struct WriteJob {
    pub station: usize,
    command: WriteCommand,
    stage: Stage,
    /// What this stage still has to send.
    requests: VecDeque<Request>,
    blocks: Blocks,
    /// The one in front is being written.
    batches: VecDeque<Batch>,
    /// Requests of that batch that the device took, or may have.
    sent: usize,
    failed_tries: u8,
    resends: u8,
    has_begun: bool,
    /// Whether any request has been answered, and whether any answer has been lost.
    heard: bool,
    lost_any: bool,
    /// An answer to the present request has been lost.
    lost_last: bool,
    outcomes: Vec<Option<Outcome>>,
    readings: Vec<(PointId, Reading)>,
    acted: bool,
}

impl WriteJob {
    pub fn new(station: usize, command: WriteCommand) -> Self {
        Self {
            station,
            outcomes: vec![None; command.values.len()],
            command,
            stage: Stage::Checking,
            requests: VecDeque::new(),
            blocks: Blocks::default(),
            batches: VecDeque::new(),
            sent: 0,
            failed_tries: 0,
            resends: 0,
            has_begun: false,
            heard: false,
            lost_any: false,
            lost_last: false,
            readings: Vec::new(),
            acted: false,
        }
    }

    pub fn prepare(&mut self, reader: &Reader) {
        let demand = self.checks(reader).demand();
        self.read(reader, Stage::Checking, reader.plan(&demand, |_| false));
        self.proceed(reader);
    }

    fn checks<'a>(&'a self, reader: &'a Reader) -> Checks<'a> {
        Checks { points: &reader.spec.device.points, values: &self.command.values }
    }

    /// `None` once every value has its outcome.
    pub fn next_request(&self) -> Option<&Request> {
        self.requests.front()
    }

    /// How long the device may take over the next request.
    pub fn timeout(&self, reader: &Reader) -> Duration {
        let change = self
            .batches
            .front()
            .filter(|_| self.stage == Stage::Writing)
            .and_then(|b| b.changes.first());
        let own = change
            .and_then(|change| reader.spec.device.points[change.point].write.as_ref()?.timeout);
        own.unwrap_or_default().max(reader.route().timeout)
    }

    pub fn is_retrying(&self) -> bool {
        self.failed_tries > 0
    }

    pub fn has_begun(&self) -> bool {
        self.has_begun
    }

    /// An action may have changed any point, and a device that never answered may be gone.
    pub fn calls_for_refresh(&self) -> bool {
        self.acted || self.lost_any && !self.heard
    }

    /// Lost answers have kept the device from being polled.
    pub fn held_up_polls(&self) -> bool {
        self.lost_any
    }

    /// When it must be given up. Never in the middle of a value or before a read-back.
    pub fn expires(&self) -> Option<Instant> {
        (self.sent == 0).then(|| self.command.received + MAX_AGE)
    }

    pub fn expire(&mut self) {
        let message = format!("the command waited for more than {} s", MAX_AGE.as_secs());
        self.abandon(&Outcome::failed("expired", message));
    }

    /// Another request went out: bits read before it are no longer fresh.
    pub fn interrupted(&mut self, reader: &Reader) {
        let is_partial = self.batches.front().is_some_and(|batch| batch.patch.is_partial());
        if self.stage == Stage::Writing && self.sent == 0 && is_partial && !self.is_retrying() {
            self.begin_batch(reader);
        }
    }

    /// Ends the job. Values that may have reached the device are `unknown`; the rest get `outcome`.
    pub fn abandon(&mut self, outcome: &Outcome) {
        if self.sent > 0 {
            let cause = outcome.message.as_deref().unwrap_or_default();
            self.settle_batch(&match self.stage {
                Stage::ReadingBack { lost: None } => unverified(cause),
                _ => Outcome::unknown(format!("it was sent, but {cause}")),
            });
        }
        self.outcomes.iter_mut().for_each(|slot| _ = slot.get_or_insert_with(|| outcome.clone()));
        self.requests.clear();
        self.batches.clear();
    }

    /// Takes the answer to [`Self::next_request`].
    pub fn advance(&mut self, now: Instant, reader: &Reader, answer: Answer) {
        self.has_begun = true;
        let writing = self.stage == Stage::Writing;
        let is_action = writing && self.batches.front().is_some_and(|batch| batch.is_action);
        let is_lost = matches!(answer, Answer::Lost(_));
        (self.heard, self.lost_any) = (self.heard || !is_lost, self.lost_any || is_lost);
        let may_repeat = match answer {
            Answer::Busy(_) => !is_action,
            Answer::Lost(_) => !writing,
            _ => false,
        };
        if may_repeat && self.failed_tries < reader.route().retry {
            self.failed_tries += 1;
            self.lost_last |= is_lost;
            return;
        }
        self.failed_tries = 0;
        // The write will have to wait out a late reply, and these bits would be old by then.
        if std::mem::take(&mut self.lost_last) && self.stage == Stage::Fetching && !is_lost {
            return;
        }
        let Some(request) = self.requests.pop_front() else { return };
        self.acted |= is_action;
        match answer {
            Answer::Data(cells) => self.blocks.push(request.span(), Ok(cells)),
            Answer::Written => self.sent += 1,
            Answer::Lost(fault) if writing && !is_action => {
                self.sent += 1;
                self.read_back(reader, Some(fault));
            }
            Answer::Lost(fault) => self.stage_failed(reader, "no_response", &fault.to_string()),
            Answer::No(exception, _) | Answer::Busy(exception) => {
                self.stage_failed(reader, "exception", &reader.explain(exception));
            }
        }
        if now >= self.command.received + MAX_AGE {
            self.resends = u8::MAX;
        }
        self.proceed(reader);
    }

    fn stage_failed(&mut self, reader: &Reader, error: &'static str, cause: &str) {
        let outcome = match &self.stage {
            Stage::Checking => {
                return self.abandon(&Outcome::failed(
                    error,
                    format!("could not read the device first: {cause}"),
                ));
            }
            Stage::Fetching => {
                Outcome::failed(error, format!("could not read the other bits: {cause}"))
            }
            Stage::Writing if error == "no_response" => Outcome::unknown(format!(
                "{cause}; the action may have run, and was not sent again"
            )),
            Stage::Writing if self.sent > 0 => {
                Outcome::failed(error, format!("only partly written: {cause}"))
            }
            Stage::Writing => Outcome::failed(error, cause),
            Stage::ReadingBack { lost: None } => unverified(cause),
            Stage::ReadingBack { lost: Some(fault) } => {
                Outcome::unknown(format!("{fault}, and reading back failed too"))
            }
        };
        self.settle_batch(&outcome);
        self.next_batch(reader);
    }

    fn read(&mut self, reader: &Reader, stage: Stage, reads: Vec<Span>) {
        self.stage = stage;
        self.blocks = Blocks::default();
        self.requests = reads.into_iter().map(|read| reader.request(read)).collect();
    }

    /// Moves on through every stage that has nothing left to send.
    fn proceed(&mut self, reader: &Reader) {
        while self.requests.is_empty() && self.outcomes.contains(&None) {
            match (self.stage.clone(), self.batches.front()) {
                (Stage::Checking, _) => self.check(reader),
                (_, None) => return,
                (Stage::Fetching, Some(batch)) => {
                    let current = self.blocks.cells(batch.read_span).unwrap_or_default();
                    self.requests =
                        batch.requests(reader.route(), &batch.patch.over(current)).into();
                    self.stage = Stage::Writing;
                }
                (Stage::Writing, Some(batch)) if batch.is_action => {
                    self.settle_batch(&Outcome::ok(None));
                    self.next_batch(reader);
                }
                (Stage::Writing, Some(_)) => self.read_back(reader, None),
                (Stage::ReadingBack { lost }, Some(_)) => self.compare(reader, lost.is_some()),
            }
        }
    }

    fn check(&mut self, reader: &Reader) {
        let checks = Checks { points: &reader.spec.device.points, values: &self.command.values };
        let changes = match checks.run(&self.blocks) {
            Ok(changes) => changes,
            Err(outcomes) => return self.outcomes = outcomes.into_iter().map(Some).collect(),
        };
        let (needless, needed): (Vec<_>, _) =
            changes.into_iter().partition(|change| checks.is_needless(change, &self.blocks));
        for change in needless {
            let reading = checks.reading(change.point, &self.blocks);
            let message = Some("the device already has this value".into());
            self.outcomes[change.index] =
                Some(Outcome { message, ..Outcome::ok(reading.clone().ok()) });
            self.readings.push((change.point, reading));
        }
        self.batches = Batch::gather(reader.route(), checks.points, needed).into();
        self.begin_batch(reader);
    }

    fn begin_batch(&mut self, reader: &Reader) {
        self.sent = 0;
        match self.batches.front() {
            Some(batch) if batch.patch.is_partial() => {
                self.read(reader, Stage::Fetching, vec![batch.read_span])
            }
            Some(batch) => {
                self.requests = batch.requests(reader.route(), &batch.patch.cells).into();
                self.stage = Stage::Writing;
            }
            None => self.requests.clear(),
        }
    }

    fn read_back(&mut self, reader: &Reader, lost: Option<Fault>) {
        let points =
            self.batches.front().into_iter().flat_map(|batch| &batch.changes).map(|c| c.point);
        let demand = Demand::of(&reader.spec.device.points, points);
        self.read(reader, Stage::ReadingBack { lost }, reader.plan(&demand, |_| false));
        if self.requests.is_empty() {
            self.stage_failed(reader, "no_response", "the device does not serve its address");
        }
    }

    fn compare(&mut self, reader: &Reader, answer_was_lost: bool) {
        let checks = Checks { points: &reader.spec.device.points, values: &self.command.values };
        let changes = self.batches.front().map_or(&[][..], |batch| &batch.changes);
        let held: Vec<bool> =
            changes.iter().map(|c| c.is_held(&checks.points[c.point], &self.blocks)).collect();
        if answer_was_lost && held.contains(&false) && self.resends < reader.route().retry {
            self.resends += 1;
            return self.begin_batch(reader);
        }
        for (change, held) in changes.iter().zip(held) {
            let reading = checks.reading(change.point, &self.blocks);
            let value = reading.clone().ok();
            self.outcomes[change.index] = Some(if held {
                Outcome::ok(value)
            } else {
                let shown = reading.as_ref().map_or_else(|q| q.name().into(), ToString::to_string);
                Outcome {
                    value,
                    ..Outcome::failed("mismatch", format!("the device reads back {shown}"))
                }
            });
            self.readings.push((change.point, reading));
        }
        self.next_batch(reader);
    }

    fn settle_batch(&mut self, outcome: &Outcome) {
        for change in self.batches.front().into_iter().flat_map(|batch| &batch.changes) {
            self.outcomes[change.index] = Some(outcome.clone());
        }
    }

    /// Stops after a failure: later values, such as "run", may count on the earlier ones.
    fn next_batch(&mut self, reader: &Reader) {
        (self.sent, self.resends) = (0, 0);
        let done = self.batches.pop_front().into_iter().flat_map(|batch| batch.changes);
        let mut failed =
            done.filter(|c| self.outcomes[c.index].as_ref().is_some_and(|o| o.error.is_some()));
        match failed.next() {
            Some(change) => {
                let name = &reader.spec.device.points[change.point].name;
                self.abandon(&Outcome::refused(
                    "other_failed",
                    format!("not written, because {name} did not succeed"),
                ));
            }
            None => self.begin_batch(reader),
        }
    }

    /// The points that it wrote or read back.
    pub fn points(&self) -> impl Iterator<Item = PointId> {
        self.readings.iter().map(|(point, _)| *point)
    }

    pub fn into_events(self) -> impl Iterator<Item = BusEvent> {
        let WriteCommand { ticket, station, values, .. } = self.command;
        let report =
            PollReport { readings: self.readings, exceptions: Vec::new(), requested: true };
        let polled = (!report.readings.is_empty()).then_some(BusEvent::Polled(station, report));
        let outcomes =
            values.into_iter().zip(self.outcomes).filter_map(|((point, _), o)| Some((point, o?)));
        polled.into_iter().chain([BusEvent::Written { ticket, outcomes: outcomes.collect() }])
    }
}

fn unverified(cause: &str) -> Outcome {
    let message = Some(format!("the device took it, but it could not be read back: {cause}"));
    Outcome { message, ..Outcome::ok(None) }
}
