//! Checking and repairing: doctor, reconcile and rebuild.

use std::collections::BTreeSet;

use axum::http::StatusCode;
use grantbook_core::api::Scope::Admin;
use grantbook_core::engine::{sync, teams};
use grantbook_core::{Action, Book, Id, Lens};
use grantbook_store::{Rebuilt, Repair, RepairedRow, Write};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::doctor::{self, Diagnosis};
use crate::error::ApiResult;
use crate::http::call::{Call, Nothing};
use crate::http::path::IdPath;
use crate::http::reply::{Built, Json};
use crate::http::response::json_response;
use crate::http::route::Route;
use crate::http::stream::{LongWork, json_lines, with_progress};
use crate::reconcile::{self, ReconcileReport, ReconcileRequest};

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::new("GET /v1/doctor", "doctor", Admin, "Checks the set-up and the data, and says what to do about each finding", doctor),
        Route::new("POST /internal/reconcile/subject/{id}", "reconcileSubject", Admin, "Recomputes a subject's rows from the log, and queues its sync again", subject),
        Route::new("POST /internal/reconcile", "reconcile", Admin, "Compares Stripe, the log, the tables and the targets; with `Accept: application/x-ndjson`, shows progress", reconcile)
            .responds(json_lines),
        Route::new("POST /internal/rebuild", "rebuild", Admin, "Works out access and the SQL tables again from the log; with `Accept: application/x-ndjson`, shows progress", rebuild)
            .responds(json_lines),
    ]
}

#[derive(Deserialize, JsonSchema)]
struct DoctorQuery {
    /// Whether to call Stripe and each target. Default: true.
    probe: Option<bool>,
}

async fn doctor(call: Call, _: Nothing, query: DoctorQuery, _: Nothing) -> ApiResult<Json<Diagnosis>> {
    let _turn = call.heavy().await?;
    doctor::diagnose(&call.app, query.probe.unwrap_or(true)).await.map(Json)
}

#[derive(Serialize, JsonSchema)]
struct SubjectReconciled {
    subject_id: Id,
    /// Whether any row was not what the log says.
    changed: bool,
    /// Those rows, now repaired.
    changes: Vec<RepairedRow>,
    /// The targets that are being sent its state again.
    queued: Vec<Id>,
    /// Its active features.
    entitlements: Vec<Id>,
    seq: u64,
}

async fn subject(call: Call, path: IdPath, _: Nothing, _: Nothing) -> ApiResult<Built<SubjectReconciled>> {
    let store = &call.app.store;
    let id = &path.id;
    let work = async {
        let read = |book: &Book, lens: Lens<'_>, id: &Id| {
            let desired = sync::project(lens, id).into_iter().flat_map(|projected| projected.desired);
            let queued: BTreeSet<Id> = desired.map(|desired| desired.target).collect();
            let subjects: Vec<Id> = [id].into_iter().chain(teams::member_ids(book, id)).cloned().collect();
            (Vec::from_iter(queued), subjects, lens.summary(id))
        };
        let (queued, subjects, summary) = call.read_long(id, None, read).await?;
        let changes = store.repair(&subjects, Repair::Resync).await?;
        let subject = id.clone();
        let detail = serde_json::json!({"scope": "subject", "applied": true, "tables": changes.len(), "queued": queued});
        let audit = Write::new(call.caller.actor.as_str(), move |cx| {
            cx.tx.note(Some(&subject), Action::Reconciled, detail.clone());
            Ok(())
        });
        let seq = store.write(audit).await?.seq;
        Ok(SubjectReconciled {
            subject_id: id.clone(),
            changed: !changes.is_empty(),
            changes,
            queued,
            entitlements: summary.entitlements,
            seq,
        })
    };
    Ok(json_response(StatusCode::OK, &call.once(work).await?).into())
}

async fn reconcile(
    call: Call,
    _: Nothing,
    _: Nothing,
    request: ReconcileRequest,
) -> ApiResult<Built<ReconcileReport>> {
    let run: LongWork = Box::new(|call, progress| {
        Box::pin(async move {
            let _turn = call.heavy().await?;
            call.once(reconcile::run(&call.app, &call.caller.actor, &request, &progress)).await
        })
    });
    with_progress(call, run).await.map(Built::from)
}

async fn rebuild(call: Call, _: Nothing, _: Nothing, _: Nothing) -> ApiResult<Built<Rebuilt>> {
    let run: LongWork = Box::new(|call, progress| {
        Box::pin(async move {
            let _turn = call.heavy().await?;
            call.once(async { Ok(call.app.store.rebuild(call.author(), &progress).await?) }).await
        })
    });
    with_progress(call, run).await.map(Built::from)
}
