//! One poll of a set of points, read by read, with the detours that find out why a read fails.

use std::{collections::VecDeque, sync::Arc, time::Instant};

use super::{Answer, Blocks, Reader};
use crate::{
    bus::{
        Fault,
        plan::{Demand, Symptom},
    },
    model::{Point, PointId, Quality, Reading, Span},
    protocol::Remedy,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Purpose {
    Planned,
    /// One value, to see whether the device is there at all. A probe gets no retries.
    Greeting {
        probe: bool,
    },
    /// Part of a read that failed, to find the cause.
    Narrowing,
    /// A value known to work: if it is answered, the device chose to ignore `suspect`.
    Control {
        suspect: Span,
    },
    /// A read that failed some time ago.
    Recheck,
}

#[derive(Debug)]
pub enum Progress {
    Continues,
    /// Continues, after the device has been found to ignore a read.
    Detours,
    /// The same request goes out again.
    Retries,
    Done,
    Failed(Fault),
}

#[derive(Debug)]
pub struct Sweep {
    demand: Arc<Demand>,
    steps: VecDeque<(Span, Purpose)>,
    /// When the steps run out, plan whatever is still unread.
    plan_the_rest: bool,
    /// Silence on a read that has worked before is put down to the device, not the read.
    trusts_history: bool,
    /// The device has ignored some read while it answered others.
    expects_holes: bool,
    failed_tries: u8,
    blocks: Blocks,
    pub exceptions: Vec<u8>,
}

impl Sweep {
    /// `reads` must not be empty.
    pub fn planned(demand: Arc<Demand>, reads: &[Span], trusts_history: bool) -> Self {
        Self {
            demand,
            steps: reads.iter().map(|read| (*read, Purpose::Planned)).collect(),
            plan_the_rest: false,
            trusts_history,
            expects_holes: false,
            failed_tries: 0,
            blocks: Blocks::default(),
            exceptions: Vec::new(),
        }
    }

    /// Starts with one value, which no hole can spoil, and goes on only if that is answered.
    pub fn greeting(demand: Arc<Demand>, value: Span, probe: bool) -> Self {
        let steps = VecDeque::from([(value, Purpose::Greeting { probe })]);
        Self {
            steps,
            plan_the_rest: true,
            expects_holes: !probe,
            ..Self::planned(demand, &[], false)
        }
    }

    pub fn add_recheck(&mut self, now: Instant, reader: &mut Reader) {
        let due = reader.lessons.take_recheck(now, &self.demand);
        self.steps.extend(due.map(|read| (read, Purpose::Recheck)));
    }

    pub fn next_read(&self) -> Option<Span> {
        self.steps.front().map(|(read, _)| *read)
    }

    pub fn is_retrying(&self) -> bool {
        self.failed_tries > 0
    }

    pub fn is_probing(&self) -> bool {
        matches!(self.steps.front(), Some((_, Purpose::Greeting { probe: true })))
    }

    /// Whether the last read was an ordinary one, whose time belongs in the bus's demand.
    pub fn is_routine(&self) -> bool {
        matches!(self.steps.front(), Some((_, Purpose::Planned)))
    }

    pub fn reading(&self, reader: &Reader, point: &Point) -> Reading {
        self.blocks.reading(&reader.spec.device.points, point, |span| {
            match reader.lessons.symptom(span) {
                Some(Symptom::Refusal) => Quality::Refused,
                Some(Symptom::Silence) | None => Quality::NoResponse,
            }
        })
    }

    /// The point's reading, if the rest of the poll cannot improve on it.
    pub fn final_reading(&self, reader: &Reader, id: PointId) -> Option<Reading> {
        let points = &reader.spec.device.points;
        let (point, exponent) = (&points[id], points[id].exponent_from.map(|id| points[id].span));
        let tie = exponent.and_then(|exponent| exponent.hull(point.span));
        let is_settled = self.blocks.covers(point.span)
            && exponent.is_none_or(|exponent| self.blocks.covers(exponent))
            && tie
                .is_none_or(|tie| self.blocks.covers(tie) || reader.lessons.symptom(tie).is_some());
        is_settled.then(|| self.reading(reader, point))
    }

    /// Takes the answer to [`Self::next_read`].
    pub fn advance(&mut self, now: Instant, reader: &mut Reader, answer: Answer) -> Progress {
        let Some(&(read, purpose)) = self.steps.front() else { return Progress::Done };
        let lost = match &answer {
            Answer::Lost(fault) => Some(fault.clone()),
            Answer::Busy(exception) => Some(Fault::Exception(*exception)),
            _ => None,
        };
        if let Some(fault) = &lost
            && self.failed_tries < self.retries(reader, read, purpose, fault)
        {
            self.failed_tries += 1;
            return Progress::Retries;
        }
        self.failed_tries = 0;
        self.steps.pop_front();

        match lost {
            Some(_) if purpose == Purpose::Recheck => {}
            Some(fault) => match self.witness_against(reader, read, purpose, &fault) {
                Some(witness) => {
                    self.steps.push_front((witness, Purpose::Control { suspect: read }))
                }
                None => return Progress::Failed(fault),
            },
            None => self.take_reply(now, reader, read, purpose, answer),
        }
        match (self.prepare_next(reader), purpose) {
            (Progress::Continues, Purpose::Control { .. }) => Progress::Detours,
            (progress, _) => progress,
        }
    }

    fn retries(&self, reader: &Reader, read: Span, purpose: Purpose, fault: &Fault) -> u8 {
        let is_guess = fault.is_silence() && !self.is_one_value(read) && reader.witness.is_some();
        match purpose {
            Purpose::Greeting { probe: true } | Purpose::Recheck => 0,
            // Silence is expected here, and a wrong guess costs only a merge.
            Purpose::Narrowing if is_guess => 0,
            Purpose::Planned
                if is_guess && self.expects_holes && !reader.lessons.is_proven(read) =>
            {
                0
            }
            _ => reader.route().retry,
        }
    }

    /// A value to ask for, if the silence may be the device's way of refusing `read`.
    fn witness_against(
        &self,
        reader: &Reader,
        read: Span,
        purpose: Purpose,
        fault: &Fault,
    ) -> Option<Span> {
        let in_doubt = matches!(purpose, Purpose::Planned | Purpose::Narrowing)
            && fault.is_silence()
            && !(self.trusts_history && reader.lessons.is_proven(read));
        reader.witness.filter(|witness| in_doubt && *witness != read)
    }

    fn take_reply(
        &mut self,
        now: Instant,
        reader: &mut Reader,
        read: Span,
        purpose: Purpose,
        answer: Answer,
    ) {
        let sent = reader.request(read).span();
        match answer {
            Answer::Data(cells) => {
                if !reader.witness.is_some_and(|witness| read.contains(witness)) {
                    let inside = self.demand.values.iter().find(|value| read.contains(**value));
                    reader.witness = inside.copied().or(reader.witness);
                }
                reader.lessons.worked(read);
                self.blocks.push(sent, Ok(cells));
            }
            Answer::No(exception, quality) => {
                if !self.exceptions.contains(&exception.code()) {
                    self.exceptions.push(exception.code());
                }
                let asks_for_less =
                    exception.remedy() == Remedy::AskForLess && quality == Quality::Refused;
                match purpose {
                    Purpose::Recheck => {}
                    _ if asks_for_less => self.learn(now, reader, read, Symptom::Refusal),
                    _ => {
                        reader.report_refusal(read, exception);
                        self.blocks.push(read, Err(quality));
                    }
                }
            }
            Answer::Written | Answer::Busy(_) | Answer::Lost(_) => {}
        }
        if let Purpose::Control { suspect } = purpose {
            self.learn(now, reader, suspect, Symptom::Silence);
        }
    }

    fn learn(&mut self, now: Instant, reader: &mut Reader, read: Span, symptom: Symptom) {
        reader.lessons.failed(now, read, symptom, self.is_one_value(read));
        self.steps.retain(|(_, purpose)| *purpose != Purpose::Planned);
        self.plan_the_rest = true;
        self.expects_holes |= symptom == Symptom::Silence;
        self.narrow(read);
    }

    /// Queues parts of `read`. Neighbouring parts share a value, so that every gap lies in one.
    fn narrow(&mut self, read: Span) {
        let values = self.demand.values_within(read);
        let parts: Vec<Span> = match values[..] {
            [first, last] => vec![first, last],
            // A silence costs as much as dozens of answers, so halving would be the slower way.
            [_, _, _, ..] if self.expects_holes => {
                values.windows(2).filter_map(|pair| pair[0].hull(pair[1])).collect()
            }
            [first, _, .., last] => {
                let middle = values[values.len() / 2];
                first.hull(middle).into_iter().chain(middle.hull(last)).collect()
            }
            _ => return,
        };
        for part in parts.into_iter().rev() {
            self.steps.push_front((part, Purpose::Narrowing));
        }
    }

    fn is_one_value(&self, read: Span) -> bool {
        self.demand.values.binary_search(&read).is_ok()
    }

    fn prepare_next(&mut self, reader: &Reader) -> Progress {
        while let Some(&(read, Purpose::Narrowing)) = self.steps.front() {
            let known_to_fail =
                reader.lessons.symptom(read).is_some() || reader.lessons.is_surely_too_long(read);
            if !known_to_fail && !self.blocks.covers(read) {
                break;
            }
            self.steps.pop_front();
            if known_to_fail {
                self.narrow(read);
            }
        }
        if self.steps.is_empty() && std::mem::take(&mut self.plan_the_rest) {
            let reads = reader.plan(&self.demand, |span| self.blocks.covers(span));
            self.steps.extend(reads.into_iter().map(|read| (read, Purpose::Planned)));
        }
        if self.steps.is_empty() { Progress::Done } else { Progress::Continues }
    }
}
