use grantbook_testkit::{Workerd, http};
use serde_json::json;

#[tokio::test]
async fn the_api_checks_the_token_fails_in_part_and_shares_its_keys_with_the_worker() {
    let script =
        "export default { fetch: async (_, env) => new Response(env.WORD + await env.KEYS.get('a')) }";
    let kv = Workerd::with_worker(script, "KEYS", &[("WORD", "a=")]).await;
    let (account, namespace) = (Workerd::ACCOUNT_ID, Workerd::NAMESPACE_ID);
    let base = format!("{}/client/v4/accounts/{account}/storage/kv/namespaces/{namespace}", kv.api_url());
    let client = http::client();
    let entries = json!([{"key": "a", "value": "1"}, {"key": "b", "value": "2"}]);
    let write = |token| http::send(client.put(format!("{base}/bulk")).bearer_auth(token).json(&entries));

    write("wrong").await.expect(401);
    assert!(kv.keys().await.is_empty());

    kv.reject_keys(1, &["b"]);
    assert_eq!(write(Workerd::API_TOKEN).await.ok()["result"]["unsuccessful_keys"], json!(["b"]));
    assert_eq!(kv.keys().await, ["a"]);
    write(Workerd::API_TOKEN).await.ok();
    assert_eq!(kv.get_json("b").await, Some(json!(2)));

    kv.put("a", "by hand").await;
    assert_eq!(http::send(client.get(kv.worker_url())).await.text(), "a=by hand");
    kv.delete("a").await;
    assert_eq!(kv.get("a").await, None);
}
