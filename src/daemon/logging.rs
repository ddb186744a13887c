//! Logs on stderr, filtered by `RUST_LOG`.

pub fn init() {
    tracing_subscriber::fmt().with_writer(std::io::stderr).init();
}
