//! What the customer's own page calls. Its session works on these routes and on no other, and sees one subject.

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::Response;
use grantbook_core::api::{NewCheckout, PlanInfo, Scope, Secret};
use grantbook_core::engine::credentials::CredentialKind;
use grantbook_core::engine::{billing, catalog, credentials, subjects};
use grantbook_core::{Book, Id, Lens, Timestamp};
use grantbook_store::Write;
use grantbook_store::query::{self, Dimension, UsageQuery};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::keys;
use crate::auth::Caller;
use crate::error::{ApiResult, ErrorCode};
use crate::http::call::{Call, Nothing};
use crate::http::reply::PAGE_ROWS_MAX;
use crate::http::response::json_response;
use crate::http::route::Route;
use crate::{console, selling};

/// The API's own routes that the page shares, by name.
const KEY_ROUTES: [&str; 7] =
    ["listKeys", "issueKey", "updateKey", "revokeKey", "rotateKey", "claimKey", "listGroups"];

pub(super) fn routes() -> Vec<Route> {
    let open = [
        Route::new(
            "GET /account/brand",
            "accountBrand",
            None,
            "Gives the page's name, logo and colour",
            brand,
        ),
        Route::new("POST /account/session", "openAccount", None, "Exchanges a link for a session", open),
    ];
    let own = [
        Route::new("GET /state", "account", None, "Gives all that the page shows", state),
        Route::new("GET /report", "accountReport", None, "Adds up a meter by hour or day", report),
        Route::new("GET /prices", "accountPrices", None, "Lists a plan's prices", prices),
        Route::new("POST /checkout", "accountCheckout", None, "Opens Checkout", checkout),
        Route::new("POST /confirm", "accountConfirm", None, "Takes the return from Checkout", confirm),
        Route::new("POST /portal", "accountPortal", None, "Opens the portal", portal),
    ];
    let shared = keys::routes().into_iter().filter(|route| KEY_ROUTES.contains(&route.name));
    (open.into_iter().chain(console::account_files()))
        .chain(own.map(|route| route.for_customers(Scope::Billing)))
        .chain(shared.map(|route| route.for_customers(Scope::Keys)))
        .collect()
}

async fn brand(call: Call, _: Nothing, _: Nothing, _: Nothing) -> ApiResult<Response> {
    Ok(private(&call.read(|book, _| catalog::brand(book).clone())?))
}

#[derive(Deserialize, JsonSchema)]
struct Link {
    link: Secret,
}

async fn open(call: Call, _: Nothing, _: Nothing, request: Link) -> ApiResult<Response> {
    let holder = || Caller::customer(&call.app, CredentialKind::AccountLink, request.link.expose());
    // Another node may have made it a moment ago.
    if holder().is_err() && !call.app.store.reaches_head().await {
        return Err(ErrorCode::Unavailable.with("the database is away"));
    }
    let holder = holder()?;
    let customer = holder.confined_to.clone();
    let open =
        Write::new(holder.author(&call.app), move |cx| credentials::open_account(cx.tx, &holder.sha256));
    let opened = call.app.store.write(open.for_customer(customer)).await?;
    Ok(private(&json!({"token": opened.value.token, "seq": opened.seq})))
}

async fn state(call: Call, _: Nothing, _: Nothing, _: Nothing) -> ApiResult<Response> {
    #[derive(Serialize)]
    struct State<Account, Url> {
        #[serde(flatten)]
        account: Account,
        return_url: Url,
        manages_keys: bool,
        can_sell: bool,
    }
    let session = call.caller.sha256;
    let root = call.app.tokens().admin;
    let now = call.app.store.now();
    let manages_keys = call.caller.require(Scope::Keys).is_ok();
    let can_sell = call.app.stripe.is_some() || call.app.pretending().is_some();
    let read = move |book: &Book, lens: Lens<'_>, id: &Id| {
        let session = credentials::authenticate(book, now, &session, root.as_ref());
        let return_url = session.and_then(|session| session.credential.return_url.as_ref());
        private(&State { account: subjects::account(lens, id), return_url, manages_keys, can_sell })
    };
    call.read_long(subject(&call), None, read).await
}

#[derive(Deserialize, JsonSchema)]
struct Report {
    feature: Id,
    by: Dimension,
    from: Timestamp,
    to: Timestamp,
}

/// The API's own report also has what each call cost the merchant.
async fn report(call: Call, _: Nothing, report: Report, _: Nothing) -> ApiResult<Response> {
    let Report { feature, by, from, to } = report;
    if !matches!(by, Dimension::Hour | Dimension::Day) {
        return Err(ErrorCode::InvalidValue.with("`by` must be `hour` or `day`"));
    }
    let _turn = call.heavy().await?;
    let query = UsageQuery {
        subject_id: subject(&call).clone(),
        feature: Some(feature),
        by,
        from: Some(from),
        to: Some(to),
        key: None,
        member: None,
    };
    let groups = query::usage_report(call.app.store.db(), &query, 0, PAGE_ROWS_MAX.into()).await?;
    Ok(private(&groups.iter().map(|it| json!({"group": it.group, "amount": it.amount})).collect::<Value>()))
}

#[derive(Deserialize, JsonSchema)]
struct Order {
    plan: Id,
    price: Option<Id>,
    quantity: Option<u32>,
}

async fn prices(call: Call, _: Nothing, order: Order, _: Nothing) -> ApiResult<Response> {
    let (plan, earlier) = for_sale(&call, order.plan).await?;
    let prices = Box::pin(selling::choices(&call, &plan, earlier.as_ref())).await?;
    let shown = prices.iter().map(|it| {
        json!({
            "id": it.id, "currency": it.currency, "amount": it.unit_amount, "interval": it.interval,
            "metered": it.metered,
        })
    });
    Ok(private(&shown.collect::<Value>()))
}

async fn checkout(call: Call, _: Nothing, _: Nothing, order: Order) -> ApiResult<Response> {
    let (plan, earlier) = for_sale(&call, order.plan).await?;
    // Under `*` any price of the account would sell the plan, and the visitor must not pick the cheapest.
    if plan.stripe.iter().any(|id| id == "*") {
        let choices = Box::pin(selling::choices(&call, &plan, earlier.as_ref())).await?;
        if order.price.as_ref().is_some_and(|price| choices.iter().all(|choice| *price != choice.id.as_str()))
        {
            return Err(ErrorCode::InvalidValue.with("this page does not sell that price"));
        }
    }
    let mut request =
        NewCheckout::new(&plan.name, &call.public_url("/account?session={CHECKOUT_SESSION_ID}"));
    request.cancel_url = Some(call.public_url("/account"));
    request.price = order.price;
    request.quantity = order.quantity;
    Ok(private(&Box::pin(selling::checkout(&call, subject(&call), &request)).await?))
}

#[derive(Deserialize, JsonSchema)]
struct Return {
    session: Id,
}

async fn confirm(call: Call, _: Nothing, _: Nothing, request: Return) -> ApiResult<Response> {
    Box::pin(selling::confirm(&call, subject(&call), &request.session)).await?;
    Ok(private(&json!({"seq": call.app.store.seq()})))
}

async fn portal(call: Call, _: Nothing, _: Nothing, _: Nothing) -> ApiResult<Response> {
    let url = Box::pin(selling::portal(&call, subject(&call), &call.public_url("/account"))).await?;
    Ok(private(&json!({"url": url})))
}

/// The plan, if the page sells it to all or the subject had it last; and then the price that they paid.
async fn for_sale(call: &Call, name: Id) -> ApiResult<(PlanInfo, Option<Id>)> {
    let find = move |book: &Book, lens: Lens<'_>, id: &Id| match billing::last_bought(lens, id)
        .filter(|bought| bought.plan == name)
    {
        Some(bought) => Some((catalog::plan(book, &name).ok()?, Some(bought.price))),
        None => Some((catalog::account_plans(book).into_iter().find(|plan| plan.name == name)?, None)),
    };
    let found = call.read_long(subject(call), None, find).await?;
    found.ok_or_else(|| ErrorCode::NotFound.with("this page does not sell that plan"))
}

fn subject(call: &Call) -> &Id {
    call.caller.confined_to.as_ref().expect("a customer's session is confined to its subject")
}

fn private(answer: &impl Serialize) -> Response {
    let mut response = json_response(StatusCode::OK, answer);
    response.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}
