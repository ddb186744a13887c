//! Seeded runs under every line fault at once, with writes.

use std::collections::{HashMap, HashSet};

use fastrand::Rng;

use super::*;
use crate::{
    bus::{BusEvent, Health},
    model::{Identifier, Status, Value},
    sim::{Fault, Rejection, Stranger},
};

const EXCHANGES_PER_SEED: usize = 5000;
const TIMEOUT_MILLIS: u64 = 100;
/// Far apart and alike in length, so that any reply could pass for any other.
const REGISTERS: [u16; 6] = [0, 2, 300, 302, 600, 602];
const SETTING: u16 = 900;
const ACTION: u16 = 1000;
const MODBUS_DEVICES: [&str; 4] = ["d1", "d2", "d3", "d4"];

#[derive(Debug, Default)]
struct Totals {
    /// Under faults; the recovery afterwards is not counted.
    exchanges: usize,
    faults: u64,
    values: usize,
    commands: usize,
    unknown_outcomes: usize,
    offline_spells: usize,
}

struct Run<'a> {
    seed: u64,
    rig: Rig,
    rng: Rng,
    totals: &'a mut Totals,
    /// Every raw value that each device's point has ever had. No two points share one.
    held: HashSet<(String, String, i128)>,
    next_value: u16,
    /// By ticket: the value, and whether it is an action.
    waiting: HashMap<u64, (u16, bool)>,
    times_written: HashMap<u16, u32>,
}

impl<'a> Run<'a> {
    fn new(seed: u64, totals: &'a mut Totals) -> Self {
        let mut rng = Rng::with_seed(seed);
        let (echo, retry) = (rng.u8(..3), rng.u8(..3));
        let mut toml = format!(
            "baud = 38400\ntimeout = '{TIMEOUT_MILLIS}ms'\nretry = {retry}\necho = {}\n",
            echo == 2
        );
        for (index, name) in MODBUS_DEVICES.iter().enumerate() {
            let keys = format!(
                "protocol = '{}'\ninterval = '{}ms'\n\
                 point.setting = {{ address = 'holding:{SETTING}', access = 'rw', interval = '2s' }}\n\
                 point.action = {{ address = 'holding:{ACTION}', access = 'w' }}",
                if index == 3 { "modbus-ascii" } else { "modbus-rtu" },
                [0, 200, 1000][rng.usize(..3)],
            );
            // A stranger takes the next id up. With a real device's id it would be a perfect forgery.
            toml += &device(name, 2 * index + 1, &keys, &REGISTERS);
        }
        let smc =
            "protocol = 'smc'\nbcc = true\npoint.PV1.address = 'PV1'\npoint.SV1.address = 'SV1'";
        let mut rig = Rig::seeded(seed, &(toml + &device("smc", 9, smc, &[])));
        (rig.bytewise, rig.line.echo) = (seed.is_multiple_of(5), echo > 0);
        let rejection = if rng.bool() { Rejection::Silence } else { Rejection::Exception(2) };
        rig.device("d1").holes.push((holding(301, 1), rejection));

        let (held, waiting, times_written) = Default::default();
        let mut run = Self { seed, rig, rng, totals, held, next_value: 0, waiting, times_written };
        for name in MODBUS_DEVICES {
            run.held.insert((name.into(), "setting".into(), 0));
            REGISTERS.into_iter().for_each(|address| run.change(name, address));
        }
        for (identifier, value) in [("PV1", 60_001), ("SV1", 60_002)] {
            let cells: Vec<u16> = value.to_string().bytes().map(u16::from).collect();
            run.rig
                .device("smc")
                .set(Identifier(identifier.as_bytes().try_into().unwrap()).span(), &cells);
            run.held.insert(("smc".into(), identifier.into(), value));
        }
        run
    }

    fn fresh_value(&mut self) -> u16 {
        self.next_value += 1;
        self.next_value
    }

    fn change(&mut self, device: &str, address: u16) {
        let value = self.fresh_value();
        self.rig.device(device).set(holding(address, 1), &[value]);
        self.held.insert((device.into(), format!("r{address}"), value.into()));
    }

    fn change_weather(&mut self) {
        let rng = &mut self.rng;
        let kind =
            [Stranger::Id, Stranger::Function, Stranger::Length, Stranger::Tag][rng.usize(..4)];
        let faults = [
            Fault::Silence,
            Fault::LostAnswer,
            Fault::Late(ms(rng.u64(TIMEOUT_MILLIS / 2..=3 * TIMEOUT_MILLIS))),
            Fault::Stranger(kind),
            Fault::StrangerFirst(kind),
            Fault::StrayBytes,
            Fault::Pieces(ms(rng.u64(1..=20))),
            Fault::FlippedBit,
            Fault::CutOff,
            Fault::Babble(ms(rng.u64(1..150))),
            Fault::Busy,
        ];
        let device = &mut self.rig.line.devices[rng.usize(..5)];
        device.alive = rng.u8(..8) > 0;
        device.faults = faults.iter().map(|fault| fault.at_rate(rng.f64().powi(6) * 0.2)).collect();
    }

    fn play(&mut self) {
        let goal = self.totals.exchanges + EXCHANGES_PER_SEED;
        while self.totals.exchanges < goal {
            let device = MODBUS_DEVICES[self.rng.usize(..4)];
            match self.rng.u8(..6) {
                0 => self.change_weather(),
                1 | 2 => {
                    let (value, is_action) = (self.fresh_value(), self.rng.bool());
                    let point = if is_action { "action" } else { "setting" };
                    let ticket = self.rig.command(device, &[(point, &value.to_string())]);
                    self.waiting.insert(ticket, (value, is_action));
                }
                _ => {
                    let address = REGISTERS[self.rng.usize(..REGISTERS.len())];
                    self.change(device, address);
                }
            }
            self.rig.run(ms(self.rng.u64(1..500)));
            self.totals.exchanges += self.rig.sent.drain(..).count();
            self.audit();
        }
    }

    fn audit(&mut self) {
        let seed = self.seed;
        for device in &mut self.rig.line.devices {
            for write in device.writes.drain(..) {
                let times = self.times_written.entry(write.cells[0]).or_default();
                *times += 1;
                assert!(
                    write.span.start == SETTING || *times == 1,
                    "seed {seed}: an action ran twice"
                );
                if write.span.start == SETTING {
                    self.held.insert((
                        device.name.to_string(),
                        "setting".into(),
                        write.cells[0].into(),
                    ));
                }
            }
        }
        for (at, event) in self.rig.events.drain(..) {
            match event {
                BusEvent::Offline(..) => self.totals.offline_spells += 1,
                BusEvent::Polled(key, report) => {
                    let points = &self.rig.site.device(&key.device).unwrap().points;
                    for (id, value) in
                        report.readings.iter().filter_map(|(id, r)| Some((id, r.as_ref().ok()?)))
                    {
                        let seen = (
                            key.device.to_string(),
                            points[*id].name.to_string(),
                            value.as_integer().unwrap(),
                        );
                        assert!(
                            self.held.contains(&seen),
                            "seed {seed} at {at:?}: never held: {seen:?}"
                        );
                        self.totals.values += 1;
                    }
                }
                BusEvent::Written { ticket, outcomes } => {
                    let (value, is_action) = self.waiting.remove(&ticket).expect("one result each");
                    let (outcome, written) =
                        (&outcomes[0].1, self.times_written.contains_key(&value));
                    let truthful = match outcome.status {
                        Status::Ok => {
                            written
                                && outcome
                                    .value
                                    .as_ref()
                                    .and_then(Value::as_integer)
                                    .is_none_or(|v| v == value.into())
                        }
                        Status::Refused | Status::Failed => !written,
                        Status::Unknown => true,
                    };
                    assert!(
                        truthful,
                        "seed {seed} at {at:?}: {outcome:?}; action {is_action}, written {written}"
                    );
                    self.totals.commands += 1;
                    self.totals.unknown_outcomes += usize::from(outcome.status == Status::Unknown);
                }
            }
        }
    }

    /// With the faults gone, every device is online within 15 s and every point soon reads again.
    fn recover(&mut self) {
        let seed = self.seed;
        self.totals.faults += self.rig.line.counts.faults;
        for device in &mut self.rig.line.devices {
            (device.alive, device.faults) = (true, Vec::new());
        }
        let deadline = self.rig.now + secs(15);
        let is_settled = |run: &Self| {
            run.waiting.is_empty()
                && run.rig.scheduler.health().all(|health| health == Health::Online)
        };
        while !is_settled(self) {
            assert!(self.rig.now < deadline, "seed {seed}: a device is offline or a result is due");
            self.rig.run(ms(250));
            self.audit();
        }

        let mut unread: HashSet<(String, usize)> = (self.rig.site.devices.iter())
            .flat_map(|d| {
                (0..d.points.len())
                    .filter(|id| d.points[*id].is_published())
                    .map(|id| (d.name.to_string(), id))
            })
            .collect();
        for _ in 0..600 {
            self.rig.run(secs(1));
            for (_, event) in &self.rig.events {
                if let BusEvent::Polled(key, report) = event {
                    let good = report.readings.iter().filter(|(_, reading)| reading.is_ok());
                    good.for_each(|(id, _)| _ = unread.remove(&(key.device.to_string(), *id)));
                }
            }
            self.audit();
            if unread.is_empty() {
                return;
            }
        }
        panic!("seed {seed}: never read again: {unread:?}");
    }
}

/// `CHAOS_EXCHANGES` sets the length of the run.
#[test]
fn no_wrong_value_no_action_twice_and_every_device_recovers() {
    let wanted = std::env::var("CHAOS_EXCHANGES").map_or(100_000, |count| count.parse().unwrap());
    let mut totals = Totals::default();
    for seed in 0..usize::div_ceil(wanted, EXCHANGES_PER_SEED) {
        let mut run = Run::new(seed as u64, &mut totals);
        run.play();
        run.recover();
    }
    println!("{totals:?}");
    assert!(totals.faults as usize > wanted / 20 && totals.values > wanted / 2, "{totals:?}");
    assert!(totals.unknown_outcomes > 0 && totals.offline_spells > 0, "{totals:?}");
}
