//! Cloudflare's real runtime, workerd, with its KV behind the API's real paths and authentication.

use std::sync::Arc;

use parking_lot::Mutex;
use serde_json::{Value, json};

use crate::http::{self, Reply, Request, Server, escape};
use crate::port::Port;
use crate::process::Process;
use crate::scratch::Scratch;
use crate::tools;
use crate::wait::PATIENCE;

/// One KV namespace and, if wanted, a Worker that reads it.
pub struct Workerd {
    front: Server,
    rejection: Arc<Mutex<Rejection>>,
    client: reqwest::Client,
    _process: Process,
    port: Port,
    _scratch: Scratch,
}

impl Workerd {
    pub const ACCOUNT_ID: &str = "0a1b2c3d4e5f60718293a4b5c6d7e8f9";
    pub const NAMESPACE_ID: &str = "f9e8d7c6b5a493827160f5e4d3c2b1a0";
    pub const API_TOKEN: &str = "cloudflare-test-token";

    pub async fn start() -> Self {
        Self::with_worker("export default { fetch: () => new Response(null, { status: 404 }) }", "KV", &[])
            .await
    }

    /// Also serves `script`, an ES module, at [`Self::worker_url`], with the namespace as `env[binding]`.
    pub async fn with_worker(script: &str, binding: &str, vars: &[(&str, &str)]) -> Self {
        let (port, scratch) = (Port::claim(), Scratch::new("workerd"));
        let settings = json!({
            "port": port.number(),
            "script": script,
            "binding": binding,
            "namespace": Self::NAMESPACE_ID,
            "vars": vars.iter().copied().collect::<Value>(),
        });
        let mut command = tools::nodejs();
        command
            .arg(scratch.write("workerd.cjs", include_str!("workerd.cjs")))
            .arg(scratch.write("settings.json", settings.to_string()))
            .envs([("HOME", scratch.path()), ("TMPDIR", scratch.path())])
            .current_dir(scratch.path());
        let mut process = Process::spawn(command, &scratch.join("log"));
        let (client, kv_url) = (http::client(), kv_url(&port));
        let lists = || async {
            http::try_send(client.get(format!("{kv_url}/keys"))).await.is_ok_and(|reply| reply.status == 200)
        };
        process.ready(PATIENCE * 2, lists).await;

        let rejection = Arc::new(Mutex::new(Rejection::default()));
        let front = Arc::new(Front { client: http::client(), kv_url, rejection: rejection.clone() });
        let front = Server::start(move |request| front.clone().handle(request));
        Self { front, rejection, client, _process: process, port, _scratch: scratch }
    }

    /// What stands for Cloudflare's API host: `/client/v4/accounts/...` comes after it.
    pub fn api_url(&self) -> String {
        self.front.url()
    }

    /// The API's front, for its record of requests and for faults such as a 429 or a hang.
    pub fn api(&self) -> &Server {
        &self.front
    }

    pub fn worker_url(&self) -> String {
        self.port.url()
    }

    /// The next `times` bulk calls that name any of `keys` skip those, and list them as `unsuccessful_keys`.
    pub fn reject_keys(&self, times: usize, keys: &[&str]) {
        *self.rejection.lock() =
            Rejection { times, only: Some(keys.iter().map(|&key| key.into()).collect()) };
    }

    /// The next `times` bulk calls change nothing, and list every key as unsuccessful.
    pub fn reject_all_keys(&self, times: usize) {
        *self.rejection.lock() = Rejection { times, only: None };
    }

    /// Reads the store itself: like `put`, `delete` and `keys`, it meets no fault and is not recorded.
    pub async fn get(&self, key: &str) -> Option<String> {
        let reply = http::send(self.client.get(self.value_url(key))).await;
        assert!(matches!(reply.status, 200 | 404), "reading {key}: {reply:?}");
        (reply.status == 200).then(|| reply.text())
    }

    /// The key's value, parsed; panics if it is there but is not JSON.
    pub async fn get_json(&self, key: &str) -> Option<Value> {
        Some(serde_json::from_str(&self.get(key).await?).expect("a JSON value"))
    }

    pub async fn put(&self, key: &str, value: &str) {
        http::send(self.client.put(self.value_url(key)).body(value.to_owned())).await.ok();
    }

    pub async fn delete(&self, key: &str) {
        http::send(self.client.delete(self.value_url(key))).await.ok();
    }

    /// Every key, sorted.
    pub async fn keys(&self) -> Vec<String> {
        let (mut keys, mut url) = (Vec::new(), format!("{}/keys", kv_url(&self.port)));
        loop {
            let page = http::send(self.client.get(url)).await.ok();
            let listed = page["result"].as_array().expect("a list of keys");
            keys.extend(listed.iter().filter_map(|key| key["name"].as_str()).map(String::from));
            match page["result_info"]["cursor"].as_str() {
                None | Some("") => return keys,
                Some(cursor) => url = format!("{}/keys?cursor={}", kv_url(&self.port), escape(cursor)),
            }
        }
    }

    fn value_url(&self, key: &str) -> String {
        format!("{}/values/{}", kv_url(&self.port), escape(key))
    }
}

#[derive(Default)]
struct Rejection {
    times: usize,
    only: Option<Vec<String>>,
}

/// Adds what Miniflare's copy of the API lacks: the account, the token and partial failure.
struct Front {
    client: reqwest::Client,
    kv_url: String,
    rejection: Arc<Mutex<Rejection>>,
}

impl Front {
    async fn handle(self: Arc<Self>, mut request: Request) -> Reply {
        if request.header("authorization") != Some(&format!("Bearer {}", Workerd::API_TOKEN)) {
            return refusal(401, 10000, "Authentication error");
        }
        let (account, namespace) = (Workerd::ACCOUNT_ID, Workerd::NAMESPACE_ID);
        let prefix = format!("/client/v4/accounts/{account}/storage/kv/namespaces/{namespace}");
        let Some(rest) = request.path.strip_prefix(&prefix) else {
            return refusal(404, 10013, "namespace not found");
        };
        request.path = rest.to_owned();
        let Some((accepted, rejected)) = self.split_bulk(&request) else {
            return request.forward(&self.client, &self.kv_url).await;
        };
        let result = json!({"successful_key_count": accepted.len(), "unsuccessful_keys": rejected});
        if !accepted.is_empty() {
            request.body = Value::from(accepted).to_string().into();
            request.forward(&self.client, &self.kv_url).await.ok();
        }
        Reply::new(200).with_json(json!({"success": true, "errors": [], "messages": [], "result": result}))
    }

    /// For a bulk write or delete that is to fail in part: the entries to apply and the keys to report.
    fn split_bulk(&self, request: &Request) -> Option<(Vec<Value>, Vec<String>)> {
        let mut rejection = self.rejection.lock();
        if rejection.times == 0 || !matches!(request.path.as_str(), "/bulk" | "/bulk/delete") {
            return None;
        }
        let (mut accepted, mut rejected) = (Vec::new(), Vec::new());
        for entry in request.json().as_array()? {
            let key = entry.as_str().or(entry["key"].as_str())?.to_owned();
            if rejection.only.as_ref().is_none_or(|only| only.contains(&key)) {
                rejected.push(key);
            } else {
                accepted.push(entry.clone());
            }
        }
        if rejected.is_empty() {
            return None;
        }
        rejection.times -= 1;
        Some((accepted, rejected))
    }
}

fn kv_url(port: &Port) -> String {
    format!("{}/cdn-cgi/local/explorer/api/storage/kv/namespaces/{}", port.url(), Workerd::NAMESPACE_ID)
}

fn refusal(status: u16, code: u32, message: &str) -> Reply {
    let errors = json!([{"code": code, "message": message}]);
    Reply::new(status).with_json(json!({"success": false, "errors": errors, "messages": [], "result": null}))
}
