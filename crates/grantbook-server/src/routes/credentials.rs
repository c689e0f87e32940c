//! Named credentials, and viewing as a customer.

use grantbook_core::Id;
use grantbook_core::api::{CredentialInfo, IssuedCredential, Named, NewCredential, NewView, Page, Scope};
use grantbook_core::engine::credentials;
use grantbook_core::engine::credentials::CredentialKind;

use crate::auth::unseen;
use crate::error::ApiResult;
use crate::http::call::{Call, Nothing, ReasonQuery};
use crate::http::path::IdPath;
use crate::http::reply::{Created, Json, Wrote};
use crate::http::route::Route;

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::new(
            "POST /v1/credentials",
            "createCredential",
            Scope::Admin,
            "Makes a named credential, and shows its token this once",
            create,
        ),
        Route::new(
            "GET /v1/credentials",
            "listCredentials",
            Scope::Admin,
            "Lists the named credentials",
            list,
        )
        .paged(),
        Route::new(
            "DELETE /v1/credentials/{id}",
            "revokeCredential",
            Scope::Admin,
            "Revokes a credential, with the sessions and views that it opened",
            revoke,
        ),
        Route::new(
            "POST /v1/views",
            "openView",
            Scope::Admin,
            "Opens a view of one organisation or member, and shows its token this once",
            open_view,
        ),
        Route::new("GET /v1/views", "listViews", Scope::Admin, "Lists the open views", views).paged(),
        Route::new(
            "DELETE /v1/views/{id}",
            "exitView",
            Scope::Read,
            "Closes a view; an operator's credential or the view's own token can",
            exit_view,
        )
        .confined_by_handler(),
    ]
}

async fn create(
    call: Call,
    _: Nothing,
    _: Nothing,
    credential: NewCredential,
) -> ApiResult<Created<IssuedCredential>> {
    call.write(move |tx| credentials::create(tx, &credential)).await
}

async fn list(call: Call, _: Nothing, _: Nothing, _: Nothing) -> ApiResult<Json<Page<CredentialInfo>>> {
    passes(&call, CredentialKind::Credential).await
}

async fn revoke(call: Call, path: IdPath, why: ReasonQuery, _: Nothing) -> ApiResult<Wrote<Named>> {
    end(&call, CredentialKind::Credential, path.id, why).await
}

async fn open_view(
    call: Call,
    _: Nothing,
    _: Nothing,
    view: NewView,
) -> ApiResult<Created<IssuedCredential>> {
    let parent = call.caller.sha256;
    call.write(move |tx| credentials::open_view(tx, parent, &view)).await
}

async fn views(call: Call, _: Nothing, _: Nothing, _: Nothing) -> ApiResult<Json<Page<CredentialInfo>>> {
    passes(&call, CredentialKind::View).await
}

async fn exit_view(call: Call, path: IdPath, why: ReasonQuery, _: Nothing) -> ApiResult<Wrote<Named>> {
    match &call.caller.confined_to {
        Some(_) if call.caller.view() != Some(&path.id) => return Err(unseen()),
        Some(_) => {}
        None => call.caller.require(Scope::Admin)?,
    }
    end(&call, CredentialKind::View, path.id, why).await
}

async fn passes(call: &Call, kind: CredentialKind) -> ApiResult<Json<Page<CredentialInfo>>> {
    let paging = call.paging()?;
    let (cursor, limit) = paging.after_id()?;
    let rows = call.app.store.read_long(move |book, _| credentials::page(book, kind, &cursor, limit)).await?;
    paging.page(rows, |credential| credential.id.to_string())
}

async fn end(call: &Call, kind: CredentialKind, id: Id, why: ReasonQuery) -> ApiResult<Wrote<Named>> {
    let reason = call.reason(why)?;
    call.write(move |tx| credentials::end(tx, kind, &id, &reason)).await
}
