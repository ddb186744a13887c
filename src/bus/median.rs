//! The median of recent durations: a measure that one hiccup of the host does not move.

use std::time::Duration;

const WINDOW: usize = 7;

#[derive(Clone, Debug, Default)]
pub struct RecentMedian {
    samples: [Duration; WINDOW],
    next: usize,
    filled: usize,
}

impl RecentMedian {
    pub fn record(&mut self, sample: Duration) {
        self.samples[self.next] = sample;
        self.next = (self.next + 1) % WINDOW;
        self.filled = (self.filled + 1).min(WINDOW);
    }

    /// The lower of the two middle samples, since hiccups only ever add time.
    pub fn get(&self) -> Option<Duration> {
        let middle = self.filled.checked_sub(1)? / 2;
        let mut samples = self.samples;
        Some(*samples[..self.filled].select_nth_unstable(middle).1)
    }
}
