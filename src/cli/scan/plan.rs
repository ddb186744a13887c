//! The order in which ids and dialects are tried, and how far a scan goes.

use std::ops::RangeInclusive;

use crate::{
    cli::support::lines::Dialect,
    config::slave_ids,
    model::{Protocol, SlaveId, Span},
};

/// The rarest guess that a quick scan makes while it has found nothing, and once it has.
const REACH: u32 = 16;
const REACH_AFTER_FIND: u32 = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Guess {
    pub dialect: Dialect,
    pub id: SlaveId,
    pub span: Span,
    /// Of the id and the request, apart from the dialect's.
    rarity: u32,
}

impl Guess {
    pub fn is_same_unit(self, other: Guess) -> bool {
        self.id == other.id
            && self.dialect.protocol.is_modbus() == other.dialect.protocol.is_modbus()
    }
}

pub struct Plan {
    /// The likeliest is last.
    waiting: Vec<Guess>,
    /// Dialects in which something has answered. Its neighbours most likely speak them too.
    heard: Vec<Dialect>,
    is_exhaustive: bool,
}

impl Plan {
    /// `questions` gives the reads to try in a protocol; any reply to one, even "no", is a find.
    pub fn new(
        dialects: &[Dialect],
        ids: &[RangeInclusive<u8>],
        questions: impl Fn(Protocol) -> Vec<Span>,
        is_exhaustive: bool,
    ) -> Self {
        let mut waiting = Vec::new();
        let is_wanted = |id: &u8| ids.is_empty() || ids.iter().any(|range| range.contains(id));
        for &dialect in dialects {
            for (span, index) in questions(dialect.protocol).into_iter().zip(0..) {
                // The later questions are only for the odd device that ignores what it lacks.
                let span_rarity = if index == 0 { 1 } else { 4 };
                waiting.extend(slave_ids(dialect.protocol).filter(is_wanted).map(|id| {
                    let rarity = span_rarity * if ids.is_empty() { id_rarity(id) } else { 1 };
                    Guess { dialect, id: SlaveId(id), span, rarity }
                }));
            }
        }
        waiting.reverse();
        let mut plan = Self { waiting, heard: Vec::new(), is_exhaustive };
        plan.sort();
        plan
    }

    pub fn next(&mut self) -> Option<Guess> {
        self.waiting.last().filter(|guess| self.is_in_reach(guess))?;
        self.waiting.pop()
    }

    pub fn remaining(&self) -> usize {
        self.waiting.iter().rev().take_while(|guess| self.is_in_reach(guess)).count()
    }

    /// Whether every guess has been made.
    pub fn is_spent(&self) -> bool {
        self.waiting.is_empty()
    }

    pub fn found(&mut self, find: Guess) {
        self.waiting.retain(|guess| !guess.is_same_unit(find));
        if !self.heard.contains(&find.dialect) {
            self.heard.push(find.dialect);
            self.sort();
        }
    }

    fn sort(&mut self) {
        let heard = &self.heard;
        self.waiting.sort_by_key(|guess| std::cmp::Reverse(rarity(guess, heard)));
    }

    fn is_in_reach(&self, guess: &Guess) -> bool {
        let reach = if self.heard.is_empty() { REACH } else { REACH_AFTER_FIND };
        self.is_exhaustive || rarity(guess, &self.heard) <= reach
    }
}

fn rarity(guess: &Guess, heard: &[Dialect]) -> u32 {
    if heard.contains(&guess.dialect) {
        guess.rarity.div_ceil(REACH / REACH_AFTER_FIND)
    } else if heard.iter().any(|dialect| dialect.line.baud == guess.dialect.line.baud) {
        guess.rarity * guess.dialect.rarity_at_known_baud
    } else {
        guess.rarity * guess.dialect.rarity
    }
}

fn id_rarity(id: u8) -> u32 {
    match id {
        1 => 1,
        2..=10 => 2,
        0 | 11..=32 | 100 | 247 | 255 => 4,
        33..=99 => 12,
        _ => 16,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        cli::support::lines::dialects,
        model::{Port, Table},
    };

    /// Scans a line with RTU devices at these ids and settings. Returns those found, and the tries.
    fn scan(devices: &[(u8, &str)], is_exhaustive: bool) -> (Vec<u8>, usize) {
        let dialects = dialects(&Port::Serial("port".into()), &[], &[]);
        let questions = |_| vec![Span::new(Table::Holding, 0, 1)];
        let mut plan = Plan::new(&dialects, &[], questions, is_exhaustive);
        let (mut found, mut tries) = (Vec::new(), 0);
        while let Some(guess) = plan.next() {
            tries += 1;
            let line = guess.dialect.line.to_string();
            if guess.dialect.protocol == Protocol::ModbusRtu
                && devices.contains(&(guess.id.0, &line))
            {
                found.push(guess.id.0);
                plan.found(guess);
            }
        }
        assert_eq!(plan.is_spent(), is_exhaustive);
        (found, tries)
    }

    #[test]
    fn a_find_leads_to_every_id_at_its_settings_and_to_other_formats_at_its_baud_rate() {
        let devices = [(2, "4800 8N1"), (201, "4800 8N1"), (20, "4800 8E1")];
        let (found, tries) = scan(&devices, false);
        assert_eq!(found, [2, 20, 201]);
        assert!(tries < 1300, "{tries}");
    }

    #[test]
    fn only_an_exhaustive_scan_finds_a_rare_id_at_rare_settings() {
        let devices = [(201, "1200 8O1")];
        assert_eq!((scan(&devices, false).0, scan(&devices, true).0), (vec![], vec![201]));
    }
}
