//! Predicts when a device's reply will be complete, so that one wake-up can take all of it.

use std::time::Duration;

/// The first step by which a prediction is brought forward. Each further one in a row is larger.
const FIRST_STEP: Duration = Duration::from_micros(8);
/// The most by which one slow reply puts a prediction back, so that it tracks the quick ones.
const LONGEST_SETBACK: Duration = Duration::from_micros(30);
/// Bounds the time that is lost when a device's first reply was unusually slow.
const LONGEST_REPLY_TIME: Duration = Duration::from_millis(30);

/// A device's reply time, as far as it is safe to sleep through it.
#[derive(Clone, Copy, Debug)]
pub struct Pace {
    pub reply_time: Duration,
    step: Duration,
}

impl Pace {
    /// After a reply that was seen to end. `None` for a link that is faster than its baud rate.
    pub fn after_waiting(before: Option<Self>, measured: Duration) -> Option<Self> {
        let most = before.map_or(LONGEST_REPLY_TIME, |pace| pace.reply_time + LONGEST_SETBACK);
        (!measured.is_zero()).then(|| Self { reply_time: measured.min(most), step: FIRST_STEP })
    }

    /// After a reply that was complete on waking up, and may have been so for long.
    pub fn after_oversleeping(self) -> Option<Self> {
        Some(Self { reply_time: self.reply_time.checked_sub(self.step)?, step: self.step * 2 })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// For each reply, by how much it was overslept.
    fn oversleeps(reply_times: impl IntoIterator<Item = u64>) -> Vec<Duration> {
        let mut pace: Option<Pace> = None;
        let exchange = |micros| {
            let actual = Duration::from_micros(micros);
            let over = pace.and_then(|pace| pace.reply_time.checked_sub(actual));
            pace = match over {
                Some(_) => pace.and_then(Pace::after_oversleeping),
                None => Pace::after_waiting(pace, actual),
            };
            over.unwrap_or_default()
        };
        reply_times.into_iter().map(exchange).collect()
    }

    #[test]
    fn an_uneven_device_loses_under_a_hundredth_of_its_exchange() {
        let mut rng = fastrand::Rng::with_seed(1);
        let lost: Duration = oversleeps((0..1000).map(|_| rng.u64(13_000..15_000))).iter().sum();
        // Such a device's shortest exchange takes 35 ms at 9600 baud.
        assert!(lost / 1000 < Duration::from_millis(35) / 100, "{lost:?}");
    }

    #[test]
    fn a_slow_reply_is_soon_forgotten() {
        let quick = || std::iter::repeat_n(2000, 20);
        let lost = oversleeps([400_000].into_iter().chain(quick()).chain([400_000]).chain(quick()));
        assert!(lost.iter().all(|&time| time < LONGEST_REPLY_TIME));
        assert!(lost[15..].iter().all(|&time| time <= LONGEST_SETBACK), "{lost:?}");
    }
}
