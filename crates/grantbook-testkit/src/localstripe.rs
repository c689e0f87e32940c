//! localstripe, an outside imitation of Stripe's API that keeps state and sends signed webhooks.
//!
//! It speaks API 2017-08-15, lists oldest first, and has no Checkout, prices or meters.

use std::net::SocketAddr;

use serde_json::Value;

use crate::port::Port;
use crate::process::{self, Process};
use crate::scratch::Scratch;
use crate::{http, tools};

/// Its own command binds every interface, and saves every change to one fixed file that all copies share.
const SERVE: &str = "
import sys
from aiohttp import web
from localstripe import resources, server
type(resources.store).dump_to_disk = lambda self: None
web.run_app(server.app, host='127.0.0.1', port=int(sys.argv[1]), access_log=None)
";

const SDK_PRELUDE: &str = "
import json, sys, stripe
stripe.api_base, stripe.api_key = sys.argv[1:3]
stripe.enable_telemetry = False
";

/// An empty Stripe account for one test.
pub struct Localstripe {
    client: reqwest::Client,
    _process: Process,
    port: Port,
    scratch: Scratch,
}

impl Localstripe {
    pub const SECRET_KEY: &str = "sk_test_localstripe";

    pub async fn start() -> Self {
        let (port, scratch) = (Port::claim(), Scratch::new("localstripe"));
        let mut command = tools::python();
        command.args(["-c", SERVE, &port.number().to_string()]).current_dir(scratch.path());
        let mut process = Process::spawn(command, &scratch.join("log"));
        process.listening(port.address()).await;
        Self { client: http::client(), _process: process, port, scratch }
    }

    pub fn url(&self) -> String {
        self.port.url()
    }

    pub fn address(&self) -> SocketAddr {
        self.port.address()
    }

    /// The `STRIPE_*` variables that point grantbook at this account.
    pub fn env(&self) -> Vec<(String, String)> {
        vec![("STRIPE_SECRET_KEY".into(), Self::SECRET_KEY.into()), ("STRIPE_API_BASE".into(), self.url())]
    }

    /// Sends every later event to `url`, signed with `secret`.
    pub async fn send_webhooks(&self, url: &str, secret: &str) {
        self.post("/_config/webhooks/grantbook", &[("url", url), ("secret", secret)]).await;
    }

    /// Like `post` and `delete`, panics unless the call succeeds.
    pub async fn get(&self, path: &str) -> Value {
        self.call(self.client.get(self.url() + path)).await
    }

    pub async fn post(&self, path: &str, form: &[(&str, &str)]) -> Value {
        self.call(self.client.post(self.url() + path).form(form)).await
    }

    pub async fn delete(&self, path: &str) -> Value {
        self.call(self.client.delete(self.url() + path)).await
    }

    /// Creates a monthly plan, whose id is what a catalog lists as a price.
    pub async fn create_plan(&self, id: &str) -> Value {
        let form = [
            ("id", id),
            ("amount", "1000"),
            ("currency", "usd"),
            ("interval", "month"),
            ("product[name]", id),
        ];
        self.post("/v1/plans", &form).await
    }

    /// Creates a customer with a working card and `subject_id` metadata, and subscribes it to `plan`.
    pub async fn subscribe(&self, subject: &str, plan: &str) -> Value {
        let card = [
            ("card[number]", "4242424242424242"),
            ("card[exp_month]", "12"),
            ("card[exp_year]", "2099"),
            ("card[cvc]", "123"),
        ];
        let token = self.post("/v1/tokens", &card).await;
        let customer =
            self.post("/v1/customers", &[("source", id(&token)), ("metadata[subject_id]", subject)]).await;
        self.post("/v1/subscriptions", &[("customer", id(&customer)), ("items[0][plan]", plan)]).await
    }

    /// Runs Python in which `json` and the official `stripe` are imported and aimed here; returns its output.
    pub async fn run_sdk(&self, script: &str) -> process::Output {
        let mut command = tools::python();
        command.args(["-", &self.url(), Self::SECRET_KEY]).env("HOME", self.scratch.path());
        process::run(command, format!("{SDK_PRELUDE}\n{script}").as_bytes()).await.ok()
    }

    async fn call(&self, request: reqwest::RequestBuilder) -> Value {
        http::send(request.bearer_auth(Self::SECRET_KEY)).await.ok()
    }
}

fn id(object: &Value) -> &str {
    object["id"].as_str().expect("an id")
}
