//! A list that one thread fills while a test waits on it.

use std::{
    sync::{Arc, Condvar, Mutex},
    time::Duration,
};

/// Far longer than anything takes, so that a loaded machine fails no test.
pub const PATIENCE: Duration = Duration::from_secs(60);

#[derive(Clone)]
pub struct Feed<T>(Arc<(Mutex<Vec<T>>, Condvar)>);

impl<T: Clone> Feed<T> {
    pub fn new() -> Self {
        Self(Arc::default())
    }

    pub fn push(&self, item: T) {
        self.0.0.lock().unwrap().push(item);
        self.0.1.notify_all();
    }

    pub fn all(&self) -> Vec<T> {
        self.0.0.lock().unwrap().clone()
    }

    /// Waits until `find` finds something in the list.
    #[track_caller]
    pub fn wait<R>(&self, what: &str, find: impl Fn(&[T]) -> Option<R>) -> R {
        let (items, arrived) = &*self.0;
        let waited =
            arrived.wait_timeout_while(items.lock().unwrap(), PATIENCE, |all| find(all).is_none());
        let found = find(&waited.unwrap().0);
        let Some(found) = found else { panic!("waited in vain for {what}") };
        found
    }
}

impl Feed<String> {
    /// Waits for the `count`th line that contains `text`.
    #[track_caller]
    pub fn nth(&self, count: usize, text: &str) -> String {
        let nth = |all: &[String]| all.iter().filter(|l| l.contains(text)).nth(count - 1).cloned();
        self.wait(&format!("line {count} with {text:?}"), nth)
    }

    #[track_caller]
    pub fn line(&self, text: &str) -> String {
        self.nth(1, text)
    }

    pub fn count(&self, text: &str) -> usize {
        self.all().iter().filter(|line| line.contains(text)).count()
    }
}
