//! The main task: carries events between the buses, the gateway and the broker.

use std::{
    pin::{Pin, pin},
    time::{Duration, Instant},
};

use jiff::Timestamp;
use tokio::{
    sync::{mpsc, watch},
    time::{self, Sleep},
};

use super::{
    buses::{self, Buses},
    chores::Chores,
    page::{self, Page},
    supervisor::Supervisor,
    systemd::Systemd,
};
use crate::{
    alarm::Change,
    bus::{BusEvent, BusSpec, FrameSink},
    gateway::{self, Gateway, Inbound, Now, Output},
    model::{Name, Site},
    mqtt,
};

const EVENT_QUEUE: usize = 1024;
/// Long enough for a bus to finish the slowest write known, a save to an instrument's memory.
const STOP_TIME: Duration = Duration::from_secs(8);

pub struct Daemon {
    site: Site,
    gateway: Gateway,
    buses: Buses,
    events: mpsc::Receiver<BusEvent>,
    client: mqtt::Client,
    inbox: mpsc::Receiver<mqtt::Inbound>,
    /// While buses are exchanged, commands wait in the inbox.
    takes_commands: bool,
    connection: watch::Receiver<mqtt::Connection>,
    page: Page,
    trace: Option<FrameSink>,
    systemd: Systemd,
    supervisor: Supervisor,
    config_rejected: bool,
    started: Instant,
    timer: Pin<Box<Sleep>>,
    chores: Chores,
}

impl Daemon {
    /// Waits for neither the broker nor a port.
    pub fn start(site: Site, trace: Option<FrameSink>) -> Result<Self, String> {
        let supervisor = Supervisor::start().map_err(|error| format!("cannot start: {error}"))?;
        let mqtt::Started { client, inbox, alarms } =
            mqtt::Client::start(&site).map_err(|error| error.to_string())?;
        let now = now();
        let mut gateway = Gateway::new(&site, now);
        gateway.restore(alarms.iter().map(|it| (&*it.device, &*it.alarm, it.state.as_bytes())));
        let (sender, events) = mpsc::channel(EVENT_QUEUE);
        let (systemd, started) = (Systemd::new(), now.instant);
        let mut daemon = Self {
            gateway,
            buses: Buses::new(sender),
            events,
            connection: client.connection(),
            client,
            inbox,
            takes_commands: true,
            page: Page::default(),
            trace,
            supervisor,
            config_rejected: false,
            started,
            timer: Box::pin(time::sleep_until(started.into())),
            chores: Chores::new(started, systemd.feeding_period()),
            systemd,
            site,
        };
        let (version, devices) = (env!("CARGO_PKG_VERSION"), daemon.site.devices.len());
        tracing::info!("fieldpoll {version} started; devices: {devices}");
        daemon.start_buses(BusSpec::all(&daemon.site))?;
        daemon.systemd.ready(daemon.status_line());
        Ok(daemon)
    }

    #[cfg(feature = "demo")]
    pub fn page_address(&self) -> Option<std::net::SocketAddr> {
        self.page.address()
    }

    /// Does the daemon's work until `end` is ready.
    pub async fn serve_until<T>(&mut self, end: impl Future<Output = T>) -> T {
        let mut end = pin!(end);
        loop {
            self.deliver();
            let due = self.chores.deadline();
            let due = self.gateway.deadline().map_or(due, |other| other.min(due)).into();
            // A timer that fires early does no harm, and setting one wakes the runtime.
            if due < self.timer.deadline() || self.timer.is_elapsed() {
                self.timer.as_mut().reset(due);
            }
            tokio::select! {
                result = &mut end => return result,
                () = &mut self.timer => self.do_chores(),
                Some(event) = self.events.recv() => self.gateway.bus_event(event, now()),
                Some(message) = self.inbox.recv(), if self.takes_commands => self.receive(&message),
                Some(query) = self.page.next_query() => {
                    let status = self.client.status();
                    let _ = query.send(page::snapshot(&self.site, &self.gateway, &self.buses, status));
                }
                Ok(()) = self.connection.changed() => self.hasten_stats(),
            }
        }
    }

    /// Applies the site that `loading` brings. A bad one changes nothing.
    pub async fn reload(
        &mut self,
        loading: impl Future<Output = Result<Site, String>>,
    ) -> Result<(), String> {
        self.systemd.reloading();
        let loaded = self.serve_until(loading).await;
        self.config_rejected = loaded.is_err();
        match loaded {
            Ok(site) => self.adopt(site).await?,
            Err(errors) => tracing::error!("not reloaded; the old config stays in use:\n{errors}"),
        }
        self.systemd.ready(self.status_line());
        Ok(())
    }

    pub async fn stop(mut self) {
        tracing::info!("stopping");
        self.systemd.stopping();
        if !self.stop_buses(&[], STOP_TIME).await {
            tracing::warn!("a bus did not finish its last exchange in time");
        }
        self.deliver();
        self.client.stop().await;
    }

    async fn adopt(&mut self, site: Site) -> Result<(), String> {
        let specs = BusSpec::all(&site);
        self.takes_commands = false;
        // A bus that lived on could report on points that are no longer there.
        if !self.stop_buses(&specs, Duration::from_secs(120)).await {
            return Err("a bus is stuck, and cannot be reloaded".into());
        }
        self.deliver();
        self.client.reconfigure(&site);
        let old = std::mem::replace(&mut self.site, site);
        let restarted = self.start_buses(specs)?;
        let (old, new) = (&old.mqtt, &self.site.mqtt);
        if old.base_topic != new.base_topic || (new.point_topics && !old.point_topics) {
            self.gateway.republish(now());
        }
        self.takes_commands = true;
        self.hasten_stats();
        match restarted.is_empty() {
            true => tracing::info!("reloaded; no bus was restarted"),
            false => tracing::info!("reloaded; buses started anew: {}", restarted.join(", ")),
        }
        Ok(())
    }

    fn start_buses(&mut self, specs: Vec<BusSpec>) -> Result<Vec<Name>, String> {
        self.page.listen(self.site.web_listen);
        let started = self.buses.start(specs, self.page.frame_sink(self.trace.clone()));
        let started = started.map_err(|error| format!("cannot start a bus: {error}"))?;
        self.gateway.reconfigure(&self.site, &started, now());
        Ok(started)
    }

    /// Stops the buses that are not in `keep`, and takes in all that they had to say.
    async fn stop_buses(&mut self, keep: &[BusSpec], limit: Duration) -> bool {
        let (names, ending) = self.buses.stop_all_but(keep);
        let in_time = self.serve_until(time::timeout(limit, ending.join_all())).await.is_ok();
        for _ in 0..self.events.len() {
            if let Ok(event) = self.events.try_recv() {
                self.gateway.bus_event(event, now());
            }
        }
        names.iter().for_each(|name| self.gateway.bus_stopped(name));
        in_time
    }

    fn receive(&mut self, message: &mqtt::Inbound) {
        let message = Inbound {
            topic: &message.topic,
            payload: message.payload.as_deref().ok(),
            retained: message.retained,
            received: message.arrived,
        };
        self.gateway.inbound(message, now());
    }

    fn deliver(&mut self) {
        self.buses.retry_changes();
        // An order that bounces brings further output.
        while let outputs = self.gateway.take_output()
            && !outputs.is_empty()
        {
            outputs.into_iter().for_each(|output| self.deliver_one(output));
        }
    }

    fn deliver_one(&mut self, output: Output) {
        match output {
            Output::State { device, payload } => self.client.state(&device, payload),
            Output::Result { device, payload } => self.client.result(&device, payload),
            Output::Point { device, point, payload } => {
                self.client.retain(&format!("{device}/point/{point}"), payload);
            }
            Output::Availability { device, online } => {
                let payload = if online { "online" } else { "offline" };
                self.client.retain(&format!("{device}/availability"), payload);
                self.hasten_stats();
            }
            Output::Rerouted => self.hasten_stats(),
            Output::Alarm { device, report, change } => {
                let (payload, is_event) = (report.payload(), change == Change::Flipped);
                if is_event {
                    self.page.record_event(&device, &report);
                }
                self.client.alarm(mqtt::AlarmUpdate {
                    device,
                    alarm: report.alarm,
                    state: String::from_utf8_lossy(&payload).into(),
                    payload: payload.into(),
                    is_event,
                });
            }
            Output::Order { bus, order } => {
                if let Some((order, outcome)) = self.buses.order(bus, order) {
                    self.gateway.order_bounced(order, &outcome);
                }
            }
        }
    }

    fn hasten_stats(&mut self) {
        self.chores.health_changed(Instant::now());
    }

    fn do_chores(&mut self) {
        let now = now();
        self.gateway.tick(now);
        if self.chores.take_stats(now.instant, self.site.mqtt.heartbeat) {
            // Its port may have been taken, or its interface not up yet.
            self.page.listen(self.site.web_listen);
            self.publish_stats(now);
            self.systemd.status(self.status_line());
        }
        if self.chores.take_report(now.instant) {
            self.supervisor.report(self.stalled_part());
        }
        if self.chores.take_feeding(now.instant) && self.stalled_part().is_none() {
            self.systemd.feed_watchdog();
        }
    }

    fn stalled_part(&self) -> Option<String> {
        let mqtt = buses::is_stalled(self.client.last_progress()).then(|| "the MQTT task".into());
        self.buses.stalled().map(|bus| format!("bus {bus}")).or(mqtt)
    }

    fn publish_stats(&self, now: Now) {
        let buses: Vec<_> = self.buses.statuses().map(|(bus, status, _)| (bus, status)).collect();
        let (outbox, uptime) = (self.client.status().outbox, now.instant - self.started);
        let payload = gateway::stats_payload(&self.gateway, &buses, outbox, now.wall, uptime);
        self.client.retain("bridge/stats", payload);
    }

    fn status_line(&self) -> String {
        let mqtt::Connection { connected, broker, error } = self.client.status().connection;
        let broker = match error {
            _ if connected => format!("connected to {broker}"),
            Some(error) => format!("not connected to {broker}: {error}"),
            None => format!("connecting to {broker}"),
        };
        let rejected = if self.config_rejected { "; the last reload was rejected" } else { "" };
        let (online, all) = (self.gateway.count(true), self.site.devices.len());
        format!("{online} of {all} devices online; {broker}{rejected}")
    }
}

fn now() -> Now {
    Now { instant: Instant::now(), wall: Timestamp::now() }
}
