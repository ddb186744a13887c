//! Accepts connections, and bounds how many there are and how long each lasts.

use std::{collections::VecDeque, pin::pin, time::Duration};

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use tokio::{
    net::{TcpListener, TcpStream},
    task::JoinHandle,
    time::{sleep, timeout},
};

pub const MAX_CONNECTIONS: usize = 64;
/// For a request's head, which includes the idle time before it.
const REQUEST_DEADLINE: Duration = Duration::from_secs(10);
/// After this a connection takes no further request, and has as long again to finish its last.
const LIFETIME: Duration = Duration::from_secs(30);
const MAX_REQUEST_HEAD: usize = 32 << 10;
const ACCEPT_RETRY: Duration = Duration::from_secs(1);

pub async fn accept(listener: TcpListener, router: Router) {
    let mut open: VecDeque<JoinHandle<()>> = VecDeque::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            // Usually no file descriptor is left, and trying again at once would spin.
            sleep(ACCEPT_RETRY).await;
            continue;
        };
        open.retain(|connection| !connection.is_finished());
        // The oldest makes room, so idle connections never lock a newcomer out.
        if open.len() >= MAX_CONNECTIONS
            && let Some(oldest) = open.pop_front()
        {
            oldest.abort();
            let _ = oldest.await;
        }
        open.push_back(tokio::spawn(serve(stream, router.clone())));
    }
}

async fn serve(stream: TcpStream, router: Router) {
    let mut connection = pin!(
        http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(REQUEST_DEADLINE)
            .max_buf_size(MAX_REQUEST_HEAD)
            .serve_connection(TokioIo::new(stream), TowerToHyperService::new(router))
    );
    if timeout(LIFETIME, connection.as_mut()).await.is_err() {
        connection.as_mut().graceful_shutdown();
        let _ = timeout(LIFETIME, connection).await;
    }
}
