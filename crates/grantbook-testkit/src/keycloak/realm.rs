use std::net::SocketAddr;

use reqwest::Method;
use serde_json::{Value, json};

use super::{ADMIN_CLIENT, ADMIN_SECRET, Keycloak, token_request};
use crate::http::{self, Reply, escape};

/// A fresh realm with a service account for grantbook, which has `manage-users` and `view-realm` only.
/// The methods act as a human administrator would, through another account.
pub struct Realm {
    pub base_url: String,
    pub address: SocketAddr,
    pub name: String,
    pub client_id: String,
    pub client_secret: String,
    client: reqwest::Client,
    operator_token: String,
}

impl Realm {
    /// The `KEYCLOAK_*` variables that point grantbook at this realm.
    pub fn env(&self) -> Vec<(String, String)> {
        self.env_via(&self.base_url)
    }

    /// The same, through a proxy at `base_url`.
    pub fn env_via(&self, base_url: &str) -> Vec<(String, String)> {
        vec![
            ("KEYCLOAK_ISSUER_URL".into(), format!("{base_url}/realms/{}", self.name)),
            ("KEYCLOAK_ADMIN_BASE_URL".into(), base_url.into()),
            ("KEYCLOAK_ADMIN_REALM".into(), self.name.clone()),
            ("KEYCLOAK_ADMIN_CLIENT_ID".into(), self.client_id.clone()),
            ("KEYCLOAK_ADMIN_CLIENT_SECRET".into(), self.client_secret.clone()),
        ]
    }

    pub async fn create_role(&self, role: &str) {
        self.admin(Method::POST, "/roles", Some(json!({"name": role}))).await.ok();
    }

    pub async fn delete_role(&self, role: &str) {
        self.admin(Method::DELETE, &format!("/roles/{}", escape(role)), None).await.ok();
    }

    /// Creates the role `name`, whose holders also hold `contained`.
    pub async fn create_composite(&self, name: &str, contained: &str) {
        self.create_role(name).await;
        self.map_role(Method::POST, &format!("/roles/{}/composites", escape(name)), contained).await;
    }

    /// Returns the id that Keycloak chose.
    pub async fn create_user(&self, username: &str) -> String {
        created_id(
            self.admin(Method::POST, "/users", Some(json!({"username": username, "enabled": true}))).await,
        )
    }

    /// Creates a user with an id of the caller's choosing, which only an import can do.
    /// Ids are unique across realms, so no two tests of a process may choose the same.
    pub async fn create_user_with_id(&self, id: &str) {
        let user = json!({"id": id, "username": format!("user-{:016x}", fastrand::u64(..)), "enabled": true});
        let import = json!({"ifResourceExists": "FAIL", "users": [user]});
        self.admin(Method::POST, "/partialImport", Some(import)).await.ok();
    }

    pub async fn delete_user(&self, user_id: &str) {
        self.admin(Method::DELETE, &format!("/users/{}", escape(user_id)), None).await.ok();
    }

    /// The user's direct realm roles, sorted, without the `default-roles-*` that Keycloak gives everyone.
    pub async fn roles(&self, user_id: &str) -> Vec<String> {
        let mut roles = self.role_names(&mappings(user_id)).await;
        roles.retain(|role| !role.starts_with("default-roles-"));
        roles
    }

    /// Every realm role that the user holds, through groups and composites too; sorted.
    pub async fn effective_roles(&self, user_id: &str) -> Vec<String> {
        self.role_names(&format!("{}/composite", mappings(user_id))).await
    }

    /// Whether the user holds the role directly.
    pub async fn has_role(&self, user_id: &str, role: &str) -> bool {
        self.roles(user_id).await.iter().any(|held| held == role)
    }

    pub async fn add_role(&self, user_id: &str, role: &str) {
        self.map_role(Method::POST, &mappings(user_id), role).await;
    }

    pub async fn remove_role(&self, user_id: &str, role: &str) {
        self.map_role(Method::DELETE, &mappings(user_id), role).await;
    }

    /// Creates a group whose members hold `role`, and returns its id.
    pub async fn create_group(&self, name: &str, role: &str) -> String {
        let id = created_id(self.admin(Method::POST, "/groups", Some(json!({"name": name}))).await);
        self.map_role(Method::POST, &format!("/groups/{id}/role-mappings/realm"), role).await;
        id
    }

    pub async fn join_group(&self, user_id: &str, group_id: &str) {
        self.admin(Method::PUT, &format!("/users/{}/groups/{group_id}", escape(user_id)), None).await.ok();
    }

    /// Any call under `/admin/realms/<name>`, with every right.
    pub async fn admin(&self, method: Method, path: &str, body: Option<Value>) -> Reply {
        let url = format!("{}/admin/realms/{}{path}", self.base_url, self.name);
        let request = self.client.request(method, url).bearer_auth(&self.operator_token);
        http::send(match body {
            Some(body) => request.json(&body),
            None => request,
        })
        .await
    }

    pub(super) async fn create(keycloak: &Keycloak) -> Self {
        // Each new realm edits the master realm's administrator role, and two at once conflict.
        static ONE_AT_A_TIME: tokio::sync::Mutex<()> = tokio::sync::Mutex::const_new(());
        let (client, base_url) = (http::client(), keycloak.url());
        let name = format!("test-{:012x}", fastrand::u64(..1 << 48));
        let (client_id, client_secret) = ("grantbook".to_owned(), format!("secret-of-{name}"));
        let mut operator = service_client("operator", ADMIN_SECRET);
        operator["attributes"] = json!({"access.token.lifespan": "36000"});
        let realm = json!({
            "realm": name,
            "enabled": true,
            "sslRequired": "none",
            "clients": [service_client(&client_id, &client_secret), operator],
            "users": [
                service_account(&client_id, &["manage-users", "view-realm"]),
                service_account("operator", &["realm-admin"]),
            ],
        });
        {
            let _turn = ONE_AT_A_TIME.lock().await;
            let admin = token(token_request(&client, &base_url, "master", ADMIN_CLIENT, ADMIN_SECRET)).await;
            http::send(client.post(format!("{base_url}/admin/realms")).bearer_auth(admin).json(&realm))
                .await
                .ok();
        }
        let operator_token = token(token_request(&client, &base_url, &name, "operator", ADMIN_SECRET)).await;
        Self { base_url, address: keycloak.address(), name, client_id, client_secret, client, operator_token }
    }

    async fn map_role(&self, method: Method, path: &str, role: &str) {
        let role = self.admin(Method::GET, &format!("/roles/{}", escape(role)), None).await.ok();
        self.admin(method, path, Some(json!([role]))).await.ok();
    }

    async fn role_names(&self, path: &str) -> Vec<String> {
        let roles = self.admin(Method::GET, path, None).await.ok();
        let names =
            roles.as_array().expect("a list of roles").iter().filter_map(|role| role["name"].as_str());
        let mut names: Vec<String> = names.map(String::from).collect();
        names.sort();
        names
    }
}

fn mappings(user_id: &str) -> String {
    format!("/users/{}/role-mappings/realm", escape(user_id))
}

fn service_client(id: &str, secret: &str) -> Value {
    json!({
        "clientId": id,
        "secret": secret,
        "publicClient": false,
        "serviceAccountsEnabled": true,
        "standardFlowEnabled": false,
    })
}

fn service_account(client_id: &str, roles: &[&str]) -> Value {
    json!({
        "username": format!("service-account-{client_id}"),
        "enabled": true,
        "serviceAccountClientId": client_id,
        "clientRoles": {"realm-management": roles},
    })
}

async fn token(request: reqwest::RequestBuilder) -> String {
    http::send(request).await.ok()["access_token"].as_str().expect("an access token").to_owned()
}

fn created_id(reply: Reply) -> String {
    let id = reply.header("location").and_then(|url| url.rsplit('/').next());
    id.unwrap_or_else(|| panic!("nothing was created: {reply:?}")).to_owned()
}
