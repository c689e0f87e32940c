use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::{Reply, Request};
use crate::background::RUNTIME;
use crate::port::Port;
use crate::wait;

/// What happens to a request in place of its ordinary handling.
#[derive(Clone, Debug)]
pub enum Fault {
    /// Gives this reply; the request has no effect.
    Reply(Reply),
    /// Never answers; the request has no effect.
    Hang,
    /// Handles the request late, even if the client has given up by then.
    Delay(Duration),
    /// Handles the request, then gives this reply instead of the true one.
    ApplyThenReply(Reply),
    /// Handles the request, and never answers.
    ApplyThenHang,
}

/// A loopback server that records every request, and can be told to fail some.
pub struct Server {
    port: Port,
    script: Arc<Mutex<Script>>,
    _stop_on_drop: oneshot::Sender<()>,
}

impl Fault {
    /// A reply with this status and no body.
    pub fn status(status: u16) -> Self {
        Self::Reply(Reply::new(status))
    }

    /// 429 with `Retry-After`.
    pub fn rate_limit(retry_after_seconds: u32) -> Self {
        Self::Reply(Reply::new(429).with_header("retry-after", &retry_after_seconds.to_string()))
    }
}

impl Server {
    /// Serves `handler`, which makes this the base of any fake.
    pub fn start<F>(handler: impl Fn(Request) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Reply> + Send + 'static,
    {
        let port = Port::claim();
        let listener = port.listen().expect("listening on a claimed port");
        let script = Arc::new(Mutex::new(Script::default()));
        let (shared, handler) = (script.clone(), Arc::new(handler));
        let router = axum::Router::new().fallback(move |request: axum::extract::Request| async move {
            let Some(request) = read(request).await else { return Reply::new(400).into_response() };
            let fault = shared.lock().admit(&request);
            answer(fault, async move { handler(request).await }).await.into_response()
        });
        let (stop, stopped) = oneshot::channel();
        let stopped = async { stopped.await.unwrap_or(()) };
        RUNTIME.spawn(async { axum::serve(listener, router).with_graceful_shutdown(stopped).await });
        Self { port, script, _stop_on_drop: stop }
    }

    pub fn url(&self) -> String {
        self.port.url()
    }

    pub fn address(&self) -> SocketAddr {
        self.port.address()
    }

    /// Applies `fault` to the next `times` requests (`usize::MAX`: until [`Self::heal`]). Faults queue up.
    pub fn fail_next(&self, times: usize, fault: Fault) {
        self.fail_matching("", times, fault);
    }

    /// Like [`Self::fail_next`], for requests whose [`Request::line`] contains `pattern`.
    pub fn fail_matching(&self, pattern: &str, times: usize, fault: Fault) {
        self.script.lock().rules.push(Rule { pattern: pattern.to_owned(), times, fault });
    }

    /// Forgets the faults that are still to come.
    pub fn heal(&self) {
        self.script.lock().rules.clear();
    }

    /// Every request so far, failed ones too, in order of arrival.
    pub fn requests(&self) -> Vec<Request> {
        self.script.lock().requests.clone()
    }

    /// The requests whose [`Request::line`] contains `pattern`.
    pub fn requests_matching(&self, pattern: &str) -> Vec<Request> {
        self.requests().into_iter().filter(|request| request.line().contains(pattern)).collect()
    }

    /// Returns the requests so far and forgets them.
    pub fn take_requests(&self) -> Vec<Request> {
        std::mem::take(&mut self.script.lock().requests)
    }

    /// Waits until at least `count` requests have come, and returns them all.
    pub async fn wait_for(&self, count: usize) -> Vec<Request> {
        let arrived = async || self.script.lock().requests.len() >= count;
        wait::until(&format!("{count} requests have arrived"), arrived).await;
        self.requests()
    }
}

#[derive(Default)]
struct Script {
    rules: Vec<Rule>,
    requests: Vec<Request>,
}

struct Rule {
    pattern: String,
    times: usize,
    fault: Fault,
}

impl Script {
    fn admit(&mut self, request: &Request) -> Option<Fault> {
        self.requests.push(request.clone());
        let line = request.line();
        let rule = self.rules.iter_mut().find(|rule| rule.times > 0 && line.contains(&rule.pattern))?;
        rule.times -= 1;
        Some(rule.fault.clone())
    }
}

async fn read(request: axum::extract::Request) -> Option<Request> {
    let (head, body) = request.into_parts();
    let body = axum::body::to_bytes(body, usize::MAX).await.ok()?.into();
    let path = head.uri.path_and_query()?.to_string();
    Some(Request { method: head.method, path, headers: head.headers, body, received_at: Instant::now() })
}

async fn answer(fault: Option<Fault>, handle: impl Future<Output = Reply> + Send + 'static) -> Reply {
    // In a task of its own, since a real server finishes its work after the client has hung up.
    let apply = async |delay: Option<Duration>| {
        let task = tokio::spawn(async move {
            if let Some(delay) = delay {
                tokio::time::sleep(delay).await;
            }
            handle.await
        });
        task.await.unwrap_or_else(|panic| Reply::new(500).with_body(panic.to_string()))
    };
    match fault {
        None => apply(None).await,
        Some(Fault::Reply(reply)) => reply,
        Some(Fault::Hang) => std::future::pending().await,
        Some(Fault::Delay(delay)) => apply(Some(delay)).await,
        Some(Fault::ApplyThenReply(reply)) => {
            apply(None).await;
            reply
        }
        Some(Fault::ApplyThenHang) => {
            apply(None).await;
            std::future::pending().await
        }
    }
}
